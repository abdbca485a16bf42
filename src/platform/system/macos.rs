//! macOS: `sysctl`.

use std::ffi::CString;

use super::level::Level;

/// The start of a value that is one or more integers of up to 64 bits, which are little-endian on every Mac.
fn sysctl(name: &str) -> Option<[u64; 16]> {
    let (name, mut value) = (CString::new(name).ok()?, [0u64; 16]);
    let mut bytes = size_of_val(&value);
    // SAFETY: it writes at most `bytes` bytes, and is given no new value.
    let status =
        unsafe { libc::sysctlbyname(name.as_ptr(), value.as_mut_ptr().cast(), &mut bytes, std::ptr::null_mut(), 0) };
    (status == 0).then_some(value)
}

/// Where there are two kinds of core, `perflevel0` is the faster. Older systems have only the plain names.
pub(crate) fn cache_levels() -> Vec<Level> {
    let level = |(number, name): (u8, &str)| {
        let of_fast_cores = |key: String| sysctl(&format!("hw.perflevel0.{key}")).map(|value| value[0]);
        let size = format!("{name}cachesize");
        let bytes = of_fast_cores(size.clone()).or_else(|| Some(sysctl(&format!("hw.{size}"))?[0]))?;
        let threads = of_fast_cores(format!("cpusperl{number}"))
            .or_else(|| Some(sysctl("hw.cacheconfig")?[usize::from(number)]))
            .unwrap_or(1);
        Some(Level { number, bytes: bytes as usize, threads: threads as usize })
    };
    [(1, "l1d"), (2, "l2"), (3, "l3")].into_iter().filter_map(level).collect()
}

/// macOS compresses memory and makes swap as it needs it, so a process can pass the memory that is installed.
/// Twice that is taken as the bound.
pub(crate) fn usable_memory() -> Option<u64> {
    sysctl("hw.memsize").map(|value| 2 * value[0]).filter(|&bytes| bytes > 0)
}
