//! The caps on memory and swap that a container or a batch scheduler puts on this process.

use std::fs::read_to_string;
use std::path::Path;

/// How many of the machine's bytes of memory and of swap this process can have, together.
pub(super) fn capped(memory: u64, swap: u64) -> u64 {
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    Hierarchy { groups: &groups, root: Path::new("/sys/fs/cgroup") }.capped(memory, swap)
}

struct Hierarchy<'a> {
    /// The process's groups, one on each line.
    groups: &'a str,
    root: &'a Path,
}

impl Hierarchy<'_> {
    fn capped(&self, memory: u64, swap: u64) -> u64 {
        // Version 2 has no controller in its lines, and caps swap alone. Version 1 caps it together with memory.
        let memory = memory.min(self.cap("", "memory.max")).min(self.cap("memory", "memory.limit_in_bytes"));
        (memory + swap.min(self.cap("", "memory.swap.max"))).min(self.cap("memory", "memory.memsw.limit_in_bytes"))
    }

    /// The lowest number in a controller's file, in the process's group and those above it.
    fn cap(&self, controller: &str, file: &str) -> u64 {
        let lines = self.groups.lines().filter_map(|line| line.split_once(':')?.1.split_once(":/"));
        let groups = lines.filter(|(own, _)| *own == controller).flat_map(|(_, group)| Path::new(group).ancestors());
        let texts = groups.filter_map(|group| read_to_string(self.root.join(controller).join(group).join(file)).ok());
        texts.filter_map(|text| text.trim().parse().ok()).min().unwrap_or(u64::MAX)
    }
}

#[test]
fn the_lowest_caps_above_a_group_count() {
    let root = tempfile::tempdir().unwrap();
    let files = [
        ("job/step/memory.max", "max"),
        ("job/memory.max", "4096"),
        ("job/swapless/memory.swap.max", "0"),
        ("memory/memory.limit_in_bytes", "512"),
        ("memory/job/memory.memsw.limit_in_bytes", "520"),
    ];
    for (file, text) in files.map(|(file, text)| (root.path().join(file), text)) {
        std::fs::create_dir_all(file.parent().unwrap()).unwrap();
        std::fs::write(file, format!("{text}\n")).unwrap();
    }
    let capped = |groups| Hierarchy { groups, root: root.path() }.capped(10_000, 30);
    assert_eq!(capped("0::/job/step\n"), 4096 + 30);
    assert_eq!(capped("0::/job/swapless\n"), 4096);
    assert_eq!(capped("0::/other\n"), 10_000 + 30);
    assert_eq!(capped("5:cpu:/job\n4:memory:/hidden/by/the/container\n"), 512 + 30);
    assert_eq!(capped("4:memory:/job\n"), 520);
}
