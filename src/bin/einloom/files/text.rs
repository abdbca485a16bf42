//! Text files as editors save them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};

const MOST_BYTES: u64 = 256 << 20;

/// Reads UTF-8, or UTF-16 in either byte order, with or without a byte-order mark.
pub fn read(path: &Path) -> Result<String> {
    let (file, mut bytes) = (File::open(path)?, Vec::new());
    ensure!(file.metadata()?.len() <= MOST_BYTES, "it is larger than the limit of 256 MiB");
    file.take(MOST_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MOST_BYTES, "it is larger than the limit of 256 MiB");
    // JSON starts with an ASCII character, so a zero byte gives UTF-16 away.
    let unit: Option<fn([u8; 2]) -> u16> = match bytes[..] {
        [0xff, 0xfe, ..] | [_, 0, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, _, ..] => Some(u16::from_be_bytes),
        _ => None,
    };
    let mut text = match (unit, bytes.as_chunks()) {
        (None, _) => String::from_utf8(bytes).ok(),
        (Some(unit), (pairs, [])) => char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>().ok(),
        _ => None,
    }
    .context("it is not text in UTF-8 or UTF-16")?;
    text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
    Ok(text)
}
