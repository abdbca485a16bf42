//! The caches that blocks are sized for.

use std::sync::OnceLock;

use super::made_up;
use super::system::{self, Level};

/// The bytes of a cache line. Apple's are twice that, which only makes some prefetches redundant.
pub(crate) const LINE: usize = 64;
/// The bytes of the smallest page. A hardware prefetcher follows a stream only within one.
pub(crate) const PAGE: usize = 4096;

const KIB: usize = 1 << 10;
/// What one thread is taken to have of each level, at least and at most. Two hardware threads of one core run best on
/// the blocks that one alone would take, and beyond the upper bounds larger blocks gain nothing.
const FIRST: [usize; 2] = [32 * KIB, 128 * KIB];
const SECOND: [usize; 2] = [128 * KIB, 2048 * KIB];
/// The most of the last level that each thread sharing it is taken to have. A virtual machine reports all of its
/// host's, which other guests use too.
const MOST_LAST_PER_THREAD: usize = 8192 * KIB;

/// Bytes of data cache, while every hardware thread is busy.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Caches {
    /// One thread's share of the first level.
    pub first: usize,
    /// One thread's share of the second level.
    pub second: usize,
    /// The whole of the last level, which threads share. Where there is no third level, that is the second.
    pub last: usize,
}

impl Caches {
    /// Those of a common processor, for whatever the system does not tell.
    pub const TYPICAL: Caches = Caches { first: 32 * KIB, second: 512 * KIB, last: 16_384 * KIB };

    /// Those of this machine. Where its cores differ, they are those of the fastest or of the first.
    pub fn detected() -> Caches {
        static DETECTED: OnceLock<Caches> = OnceLock::new();
        *DETECTED.get_or_init(|| match made_up::machine().map(|machine| machine.cache_bytes) {
            Some([first, second, last]) => Caches { first, second, last },
            None => Caches::of(&system::cache_levels()),
        })
    }

    pub fn of(levels: &[Level]) -> Caches {
        let known = || levels.iter().filter(|level| level.bytes > 0);
        let share = |number: u8, [least, most]: [usize; 2]| {
            let level = known().find(|level| level.number == number)?;
            Some((level.bytes / level.threads.max(1)).clamp(least, most))
        };
        let second = share(2, SECOND).unwrap_or(Caches::TYPICAL.second);
        let last = known().filter(|level| (2..=3).contains(&level.number)).max_by_key(|level| level.number);
        let usable = |level: &Level| level.bytes.min(level.threads.max(2).saturating_mul(MOST_LAST_PER_THREAD));
        Caches {
            first: share(1, FIRST).unwrap_or(Caches::TYPICAL.first),
            second,
            last: last.map_or(Caches::TYPICAL.last, usable).max(2 * second),
        }
    }
}

#[test]
fn shares_follow_the_machine_and_fall_back_to_typical_ones() {
    let caches = |levels: &[(usize, usize)]| {
        let level = |(&(kib, threads), number)| Level { number, bytes: kib * KIB, threads };
        let Caches { first, second, last } = Caches::of(&levels.iter().zip(1..).map(level).collect::<Vec<_>>());
        [first, second, last].map(|bytes| bytes / KIB)
    };
    assert_eq!(caches(&[(32, 1), (512, 1), (32_768, 2)]), [32, 512, 16_384]);
    assert_eq!(caches(&[(48, 2), (2048, 2), (107_520, 112)]), [32, 1024, 107_520]);
    assert_eq!(caches(&[(128, 1), (12_288, 4)]), [128, 2048, 12_288]);
    assert_eq!(caches(&[(0, 0), (0, 0)]), caches(&[]));
    assert_eq!(Caches::of(&[]), Caches::TYPICAL);
}
