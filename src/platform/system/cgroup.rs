//! The memory cap that a container or a batch scheduler puts on this process.

use std::fs::read_to_string;
use std::path::Path;

/// In bytes, if there is one.
pub(super) fn memory_cap() -> Option<u64> {
    lowest_cap(&read_to_string("/proc/self/cgroup").ok()?, Path::new("/sys/fs/cgroup"))
}

/// The lowest cap on the listed groups and those above them, in either version of the hierarchy mounted at `root`.
fn lowest_cap(groups: &str, root: &Path) -> Option<u64> {
    let cap = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
        let (root, file) = match controllers {
            "" => (root.to_path_buf(), "memory.max"),
            "memory" => (root.join("memory"), "memory.limit_in_bytes"),
            _ => return None,
        };
        let texts = Path::new(group).ancestors().filter_map(|group| read_to_string(root.join(group).join(file)).ok());
        texts.filter_map(|text| text.trim().parse().ok()).min()
    };
    groups.lines().filter_map(cap).min()
}

#[test]
fn the_lowest_cap_above_a_group_counts() {
    let root = tempfile::tempdir().unwrap();
    let files = [("job/step/memory.max", "max"), ("job/memory.max", "4096"), ("memory/memory.limit_in_bytes", "512")];
    for (file, text) in files.map(|(file, text)| (root.path().join(file), text)) {
        std::fs::create_dir_all(file.parent().unwrap()).unwrap();
        std::fs::write(file, format!("{text}\n")).unwrap();
    }
    assert_eq!(lowest_cap("0::/job/step\n", root.path()), Some(4096));
    assert_eq!(lowest_cap("0::/other\n", root.path()), None);
    assert_eq!(lowest_cap("5:cpu:/job\n4:memory:/hidden/by/the/container\n", root.path()), Some(512));
}
