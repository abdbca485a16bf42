//! Windows: the system information calls.

use windows_sys::Win32::System::SystemInformation::{
    CacheData, CacheUnified, GetLogicalProcessorInformation, GlobalMemoryStatusEx, MEMORYSTATUSEX, RelationCache,
    SYSTEM_LOGICAL_PROCESSOR_INFORMATION as Entry,
};

use super::level::Level;

/// Those of the first processor.
pub(crate) fn cache_levels() -> Vec<Level> {
    let mut bytes = 0;
    // SAFETY: the first call only asks for the length, and the second fills that much. All zeros is a valid entry.
    let entries = unsafe {
        GetLogicalProcessorInformation(std::ptr::null_mut(), &mut bytes);
        let mut entries = vec![std::mem::zeroed::<Entry>(); (bytes as usize).div_ceil(size_of::<Entry>())];
        if GetLogicalProcessorInformation(entries.as_mut_ptr(), &mut bytes) == 0 {
            return Vec::new();
        }
        entries
    };
    let level = |entry: &Entry| {
        // SAFETY: the union holds only integers. The relationship says whether this field of it is meant.
        let cache = unsafe { entry.Anonymous.Cache };
        (entry.Relationship == RelationCache && entry.ProcessorMask & 1 == 1).then_some(())?;
        let level = Level {
            number: cache.Level,
            bytes: cache.Size as usize,
            threads: entry.ProcessorMask.count_ones() as usize,
        };
        [CacheData, CacheUnified].contains(&cache.Type).then_some(level)
    };
    entries.iter().filter_map(level).collect()
}

/// The commit limit: memory and page files, or the cap of the process's job.
pub(crate) fn usable_memory() -> Option<u64> {
    // SAFETY: it fills the struct, which says its own length and for which all zeros is valid.
    unsafe {
        let mut status = MEMORYSTATUSEX { dwLength: size_of::<MEMORYSTATUSEX>() as u32, ..std::mem::zeroed() };
        (GlobalMemoryStatusEx(&mut status) != 0).then_some(status.ullTotalPageFile)
    }
}
