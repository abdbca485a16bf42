//! Linux: sysfs, `sysinfo` and cgroups.

use std::path::Path;

use super::cgroup;
use super::level::Level;

pub(crate) fn cache_levels() -> Vec<Level> {
    levels_in(Path::new("/sys/devices/system/cpu/cpu0/cache"))
}

fn levels_in(folder: &Path) -> Vec<Level> {
    let level = |cache: &Path| {
        let read = |name: &str| std::fs::read_to_string(cache.join(name)).ok().map(|text| text.trim().to_string());
        read("type").filter(|kind| kind != "Instruction")?;
        let kibibytes: usize = read("size")?.strip_suffix('K')?.parse().ok()?;
        // A mask in hexadecimal, with a bit for each thread.
        let digits = read("shared_cpu_map").unwrap_or_default();
        let threads: u32 = digits.chars().filter_map(|digit| digit.to_digit(16)).map(u32::count_ones).sum();
        Some(Level {
            number: read("level")?.parse().ok()?,
            bytes: kibibytes.checked_mul(1024)?,
            threads: threads as usize,
        })
    };
    let caches = (0..).map(|index| folder.join(format!("index{index}"))).take_while(|cache| cache.is_dir());
    caches.filter_map(|cache| level(&cache)).collect()
}

pub(crate) fn usable_memory() -> Option<u64> {
    // SAFETY: `sysinfo` fills the struct, for which all zeros is valid.
    let info = unsafe {
        let mut info: libc::sysinfo = std::mem::zeroed();
        (libc::sysinfo(&mut info) == 0).then_some(info)?
    };
    #[allow(clippy::useless_conversion, reason = "the fields have 32 bits on some targets")]
    let [memory, swap] = [info.totalram, info.totalswap].map(|units| u64::from(units) * u64::from(info.mem_unit));
    Some(cgroup::capped(memory, swap))
}

#[test]
fn data_caches_are_read_with_their_sharing() {
    let folder = tempfile::tempdir().unwrap();
    let caches = [
        ["1", "Data", "48K", "00000003"],
        ["1", "Instruction", "32K", "3"],
        ["2", "Unified", "", "3"],
        ["3", "Unified", "32768K", "ff,000000ff"],
    ];
    for (index, texts) in caches.iter().enumerate() {
        let cache = folder.path().join(format!("index{index}"));
        std::fs::create_dir(&cache).unwrap();
        for (name, text) in ["level", "type", "size", "shared_cpu_map"].iter().zip(texts) {
            std::fs::write(cache.join(name), format!("{text}\n")).unwrap();
        }
    }
    let wanted = [Level { number: 1, bytes: 48 << 10, threads: 2 }, Level { number: 3, bytes: 32 << 20, threads: 16 }];
    assert_eq!(levels_in(folder.path()), wanted);
    assert_eq!(levels_in(&folder.path().join("absent")), []);
}
