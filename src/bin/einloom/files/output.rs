//! Files that are written whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

use crate::terminal;

/// As many links as Linux follows.
const MOST_LINKS: usize = 40;

/// Whether the path is a pipe or a device, which cannot be replaced.
fn is_stream(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// Where a file is or would be, behind any links, even one that leads nowhere yet.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    let follow = |path: &PathBuf| Some(path.parent()?.join(fs::read_link(path).ok()?));
    let path =
        std::iter::successors(Some(std::path::absolute(path)?), follow).take(MOST_LINKS).last().unwrap_or_default();
    let in_real_folder = || Some(fs::canonicalize(path.parent()?).ok()?.join(path.file_name()?));
    Ok(fs::canonicalize(&path).ok().or_else(in_real_folder).unwrap_or(path))
}

/// Whether writing one would replace the other.
pub fn are_same(first: &Path, second: &Path) -> bool {
    first == second || resolve(first).is_ok_and(|first| resolve(second).is_ok_and(|second| first == second))
}

/// A new file beside the one that `path` leads to, and that one's path.
fn beside(path: &Path) -> Result<(NamedTempFile, PathBuf)> {
    let path = resolve(path)?;
    ensure!(!path.is_dir(), "it is a folder");
    let folder = path.parent().filter(|folder| folder.is_dir()).context("its folder does not exist")?;
    let file = tempfile::Builder::new().prefix(".einloom-").make_in(folder, |path| File::create_new(path))?;
    if let Ok(old) = fs::metadata(&path) {
        ensure!(!old.permissions().readonly(), "it is read-only");
        file.as_file().set_permissions(old.permissions())?;
    }
    Ok((file, path))
}

fn failed(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

/// Refuses files that could not be written, before any long work.
pub fn check<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    let mut files = paths.into_iter().filter(|path| !is_stream(path));
    files.try_for_each(|path| beside(path).map(drop).with_context(|| failed(path)))
}

/// Replaces the file only once `fill` has succeeded.
pub fn write(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let into = |file: &File| {
        let mut writer = BufWriter::new(file);
        fill(&mut writer).and_then(|()| writer.flush())
    };
    let written = || {
        if is_stream(path) {
            return Ok(into(&File::create(path)?)?);
        }
        terminal::interruptible(|cancel| {
            let (file, path) = beside(path)?;
            into(file.as_file())?;
            ensure!(!cancel.is_cancelled(), "interrupted");
            file.as_file().sync_all()?;
            file.persist(&path)?;
            // That makes the new name durable, on the systems that let a folder be synced.
            path.parent().and_then(|folder| File::open(folder).ok()?.sync_all().ok());
            Ok(())
        })
    };
    written().with_context(|| failed(path))
}

pub fn write_text(path: &Path, text: impl std::fmt::Display) -> Result<()> {
    write(path, |writer| writeln!(writer, "{text}"))
}
