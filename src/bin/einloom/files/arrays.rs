//! NumPy's `.npy` and `.npz` files. Headers are read first, so that a bad call is refused before any data is.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use ndarray::{ArrayD, IxDyn, ShapeBuilder};
use npyz::{NpyHeader, Order, WriterBuilder};
use zip::ZipArchive;

use super::dtype::Dtype;
use super::number::Number;
use super::operand::{Header, Mapped, Meaning, Operand};
use super::{mapping, output};
use crate::terminal;

const MOST_HEADER_BYTES: usize = 1 << 16;
/// Deflate cannot shrink data by more than this factor.
const BEST_COMPRESSION: u64 = 1032;
const CHUNK_BYTES: usize = 1 << 16;
/// A smaller `.npy` file is loaded, since a network can have more operands than a process can have mappings.
const FEWEST_MAPPED: u64 = 1 << 20;

fn fill(reader: &mut dyn Read, into: &mut [u8]) -> Result<()> {
    match reader.read_exact(into) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => bail!("it is truncated"),
        read => Ok(read?),
    }
}

/// The header in today's spelling. Python 2 wrote a length as `3L`, and other writers leave the byte order to the
/// reader, as `=f8`, `|f8` or `f8`.
fn modernize(text: &str) -> String {
    let is_suffix =
        |at: usize, letter: char| "Ll".contains(letter) && text[..at].ends_with(|last: char| last.is_ascii_digit());
    let mut text: String =
        text.char_indices().filter(|&(at, letter)| !is_suffix(at, letter)).map(|pair| pair.1).collect();
    let descr =
        text.split_once("descr").and_then(|(_, rest)| rest.split_once(':')?.1.trim_start().strip_prefix(['\'', '"']));
    let unordered = descr.filter(|descr| descr.trim_start_matches(['=', '|']).starts_with(['b', 'u', 'i', 'f', 'c']));
    if let Some(descr) = unordered {
        let (start, mark) = (text.len() - descr.len(), usize::from(descr.starts_with(['=', '|'])));
        text.replace_range(start..start + mark, if cfg!(target_endian = "little") { "<" } else { ">" });
    }
    text
}

/// Checks what the header parser trusts: it takes exponential time on nested brackets, and multiplies lengths freely.
fn screen(text: &str) -> Result<()> {
    ensure!(!text.replace(' ', "").contains(":["), "it is a structured array, and only numbers can be contracted");
    ensure!(text.matches(['(', '{', '[']).count() <= 3, "its header is malformed");
    let lengths = text.split_once('(').and_then(|(_, rest)| rest.split_once(')')).context("its header has no shape")?.0;
    let mut lengths = lengths.split(',').map(str::trim).filter(|length| !length.is_empty());
    let bytes = lengths.try_fold(16i64, |bytes, length| {
        bytes.checked_mul(length.parse::<i64>().ok().filter(|&length| length >= 0)?.max(1))
    });
    bytes.map(drop).context("its shape is malformed, or its size overflows")
}

impl Header {
    /// Reads the header of an array that is `stored` bytes long in all.
    fn read(reader: &mut dyn Read, stored: u64) -> Result<Header> {
        let mut bytes = vec![0; 12];
        ensure!(
            reader.read_exact(&mut bytes).is_ok() && bytes.starts_with(b"\x93NUMPY"),
            "it is not a .npy or .npz file, or is truncated"
        );
        let (start, len) = match bytes[6] {
            1 => (10, usize::from(u16::from_le_bytes([bytes[8], bytes[9]]))),
            2 | 3 => (12, u32::from_le_bytes([bytes[8], bytes[9], bytes[10], bytes[11]]) as usize),
            version => bail!("it has .npy format version {version}, and this einloom reads 1 to 3"),
        };
        ensure!((2..=MOST_HEADER_BYTES).contains(&len), "its header claims {len} bytes, and the limit is 64 KiB");
        bytes.resize(start + len, 0);
        fill(reader, &mut bytes[12..])?;
        let text = modernize(&String::from_utf8_lossy(&bytes[start..]));
        screen(&text)?;
        let modern = [&b"\x93NUMPY\x03\x00"[..], &(text.len() as u32).to_le_bytes(), text.as_bytes()].concat();
        let parsed = NpyHeader::from_reader(&modern[..]).context("its header is malformed")?;
        let (dtype, big_endian) = Dtype::of(&parsed.dtype())?;
        let shape = parsed.shape().iter().map(|&len| usize::try_from(len)).collect::<Result<_, _>>()?;
        let (claimed, held) = (parsed.len() * dtype.bytes as u64, stored.saturating_sub(bytes.len() as u64));
        ensure!(claimed <= held, "it is truncated: its header claims {claimed} bytes of data, but it holds {held}");
        ensure!(claimed == held, "it holds {} bytes after its array; save several arrays as one .npz", held - claimed);
        Ok(Header { shape, dtype, big_endian, fortran: parsed.order() == Order::Fortran, offset: bytes.len() })
    }

    fn read_data<T: Number>(&self, reader: &mut dyn Read, meaning: Meaning) -> Result<ArrayD<T>> {
        let (len, mut elements, mut chunk) = (self.shape.iter().product(), Vec::<T>::new(), vec![0; CHUNK_BYTES]);
        elements.try_reserve_exact(len).with_context(|| format!("cannot allocate its {len} elements"))?;
        while elements.len() < len {
            let start = elements.len();
            let chunk = &mut chunk[..((len - start) * self.dtype.bytes).min(CHUNK_BYTES)];
            fill(reader, chunk)?;
            if T::has_bits_of(self.dtype)
                && meaning == Meaning::Itself
                && self.big_endian == cfg!(target_endian = "big")
            {
                elements.extend(chunk.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned::<T>));
            } else {
                elements.extend(chunk.chunks_exact(self.dtype.bytes).map(|bytes| self.convert::<T>(bytes, meaning)));
            }
        }
        // An archive's checksum is tested at the end of the entry.
        ensure!(reader.read(&mut [0])? == 0, "it holds more than its header says");
        Ok(ArrayD::from_shape_vec(IxDyn(&self.shape).set_f(self.fortran), elements)?)
    }
}

/// The number of a member that `numpy.savez` was given without a name.
fn position(name: &str) -> Option<u64> {
    let digits = name.strip_suffix(".npy").unwrap_or(name).strip_prefix("arr_")?;
    digits.parse().ok().filter(|_| digits.bytes().all(|byte| byte.is_ascii_digit()))
}

/// The members of an archive in the order that they are taken. Those called `arr_N` fill their places in numeric
/// order, since other programs sort `arr_10` before `arr_2`. The others stay where they stand.
fn member_order(names: &[&str]) -> Vec<usize> {
    let mut numbered: Vec<(u64, usize)> =
        names.iter().zip(0..).filter_map(|(name, at)| Some((position(name)?, at))).collect();
    numbered.sort_unstable();
    let mut numbered = numbered.into_iter().map(|(_, at)| at);
    (0..names.len()).map(|at| position(names[at]).and_then(|_| numbered.next()).unwrap_or(at)).collect()
}

/// Calls `each` with the header of every array in the files, in order, with a reader for its numbers, and with its file
/// if that is to be mapped. With `notes`, it says which order that is where a user could expect another.
fn for_each_array<R>(
    paths: &[PathBuf],
    notes: bool,
    mut each: impl FnMut(Header, &mut dyn Read, Option<&File>) -> Result<R>,
) -> Result<Vec<R>> {
    let mut results = Vec::new();
    for path in paths {
        let mut read = || {
            let metadata = path.metadata()?;
            ensure!(metadata.is_file(), "it is not a regular file");
            let whole = File::open(path)?;
            let mut file = BufReader::new(&whole);
            if !io::BufRead::fill_buf(&mut file)?.starts_with(b"PK") {
                let header = Header::read(&mut file, metadata.len())?;
                results.push(each(header, &mut file, Some(&whole).filter(|_| metadata.len() >= FEWEST_MAPPED))?);
                return Ok(());
            }
            let mut archive = ZipArchive::new(file).context("it is a damaged or truncated .npz file")?;
            let names: Vec<&str> =
                (0..archive.len()).map(|at| archive.name_for_index(at).unwrap_or_default()).collect();
            let (order, numbered) = (member_order(&names), names.iter().filter_map(|name| position(name)).count());
            if notes && 0 < numbered && numbered < names.len() {
                let taken: Vec<&str> = order.iter().map(|&at| names[at].trim_end_matches(".npy")).collect();
                terminal::note(format_args!(
                    "note: {} has both named and numbered arrays, which are taken in this order: {}",
                    path.display(),
                    taken.join(", ")
                ));
            }
            for index in order {
                let mut entry = archive.by_index(index)?;
                let (name, stored) = (entry.name().to_string(), entry.size());
                ensure!(
                    stored / BEST_COMPRESSION <= metadata.len(),
                    "{name} claims {stored} bytes, more than the file can hold"
                );
                let header = Header::read(&mut entry, stored);
                results.push(header.and_then(|header| each(header, &mut entry, None)).context(name)?);
            }
            Ok(())
        };
        read().with_context(|| format!("cannot read {}", path.display()))?;
    }
    Ok(results)
}

/// Each array's header, and whether it is mapped rather than loaded.
pub fn read_headers(paths: &[PathBuf]) -> Result<Vec<(Header, bool)>> {
    for_each_array(paths, true, |header, _, file| Ok((header, file.is_some())))
}

/// A file that the system cannot map is loaded too.
pub fn read<T: Number>(paths: &[PathBuf], meaning: Meaning) -> Result<Vec<Operand<T>>> {
    for_each_array(paths, false, |header, reader, file| {
        let bytes = header.shape.iter().map(|&len| len as u64).product::<u64>() * header.dtype.bytes as u64;
        Ok(
            match file
                .and_then(|file| mapping::map(file).ok())
                .filter(|file| file.len() as u64 == header.offset as u64 + bytes)
            {
                Some(file) => Operand::Mapped(Mapped { header, file, meaning }),
                None => Operand::Loaded(header.read_data(reader, meaning)?),
            },
        )
    })
}

/// Writes a row-major array as `dtype`, which is its own type or a narrower integer.
pub fn write<T: Number>(path: &Path, array: &ArrayD<T>, dtype: Dtype) -> Result<()> {
    let shape: Vec<u64> = array.shape().iter().map(|&len| len as u64).collect();
    let descr = npyz::DType::Plain(dtype.descr().parse()?);
    let bytes: &[u8] = bytemuck::cast_slice(array.as_slice().context("the result is not row-major")?);
    output::write(path, |writer: &mut dyn Write| {
        npyz::WriteOptions::new_header_only().dtype(descr).shape(&shape).writer(&mut *writer).write_header_only()?;
        if dtype.bytes == size_of::<T>() && cfg!(target_endian = "little") {
            return writer.write_all(bytes);
        }
        bytes.chunks(T::DTYPE.part_bytes()).try_for_each(|number| {
            let mut little = [0; 8];
            little[..number.len()].copy_from_slice(number);
            if cfg!(target_endian = "big") {
                little[..number.len()].reverse();
            }
            writer.write_all(&little[..dtype.part_bytes()])
        })
    })
}
