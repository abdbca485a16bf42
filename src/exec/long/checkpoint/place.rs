//! The file of a checkpoint: claimed by one run, and replaced whole and durably.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

/// As many links as Linux follows.
const MOST_LINKS: usize = 40;

/// A checkpoint's path, which no other run uses for as long as this lives.
pub(super) struct ClaimedPath {
    /// Where any links lead, so that they stay links.
    pub path: PathBuf,
    /// The lock, which is `None` in a folder that is read-only, or on a file system without locks.
    lock: Option<File>,
}

fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

fn lock_path(path: &Path) -> PathBuf {
    beside(path, ".einloom-lock")
}

/// Whether `path` still leads to this open file.
fn is_at(file: &File, path: &Path) -> bool {
    #[cfg(unix)]
    let identity = |found: fs::Metadata| std::os::unix::fs::MetadataExt::ino(&found);
    #[cfg(not(unix))]
    let identity = |found: fs::Metadata| found.created().ok();
    fs::metadata(path).map(identity).is_ok_and(|there| file.metadata().map(identity).is_ok_and(|own| own == there))
}

impl ClaimedPath {
    /// The system drops the lock when the process ends, so a killed run never blocks the next.
    pub fn claim(path: &Path) -> io::Result<ClaimedPath> {
        let follow = |path: &PathBuf| Some(path.parent()?.join(fs::read_link(path).ok()?));
        let path = std::iter::successors(Some(path.to_path_buf()), follow).take(MOST_LINKS).last().unwrap_or_default();
        let in_use = || io::Error::other("another run is using it");
        let Ok(file) = File::options().write(true).create(true).truncate(false).open(lock_path(&path)) else {
            return Ok(ClaimedPath { path, lock: None });
        };
        match file.try_lock() {
            // A run that ended between the opening and the locking has removed this file.
            Ok(()) if is_at(&file, &lock_path(&path)) => Ok(ClaimedPath { path, lock: Some(file) }),
            Ok(()) | Err(TryLockError::WouldBlock) => Err(in_use()),
            Err(TryLockError::Error(_)) => {
                fs::remove_file(lock_path(&path)).ok();
                Ok(ClaimedPath { path, lock: None })
            }
        }
    }

    /// Replaces the file with what `fill` writes. After a crash it has either the old bytes or the new.
    pub fn replace(&self, fill: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<()> {
        // Under the lock the name is fixed, so that what a killed run leaves behind is reused by the next.
        let owner = if self.lock.is_some() { String::new() } else { format!("-{}", std::process::id()) };
        let partial = beside(&self.path, &format!(".einloom-partial{owner}"));
        let write = || {
            let mut file = File::create(&partial)?;
            fill(&mut file)?;
            file.sync_all()?;
            fs::rename(&partial, &self.path)
        };
        write().inspect_err(|_| drop(fs::remove_file(&partial)))?;
        // Only some systems let a folder be synced. On the others the rename is as durable as it can be made.
        let folder = self.path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        File::open(folder).and_then(|folder| folder.sync_all()).ok();
        Ok(())
    }
}

impl Drop for ClaimedPath {
    fn drop(&mut self) {
        if self.lock.is_some() {
            fs::remove_file(lock_path(&self.path)).ok();
        }
    }
}
