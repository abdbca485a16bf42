//! A made-up machine, on which the tests can be run again. Only a build with debug assertions has one.
//!
//! `EINLOOM_TEST_MACHINE="avx2 48 1024 32768"` gives the best instruction set that may be used, and the kibibytes of the
//! three levels of cache.

use std::sync::OnceLock;

pub(super) struct MadeUpMachine {
    pub best_set: String,
    pub cache_bytes: [usize; 3],
}

fn parse(text: &str) -> Option<MadeUpMachine> {
    let (set, sizes) = text.split_once(' ')?;
    let bytes =
        sizes.split(' ').map(|size| size.parse::<usize>().ok()?.checked_mul(1024)).collect::<Option<Vec<_>>>()?;
    Some(MadeUpMachine { best_set: set.into(), cache_bytes: bytes.try_into().ok()? })
}

#[inline]
pub(super) fn machine() -> Option<&'static MadeUpMachine> {
    static MACHINE: OnceLock<Option<MadeUpMachine>> = OnceLock::new();
    let read = || parse(&std::env::var("EINLOOM_TEST_MACHINE").ok()?);
    cfg!(debug_assertions).then(|| MACHINE.get_or_init(read).as_ref())?
}
