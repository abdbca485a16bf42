//! The file that holds the sum of the finished slices.
//!
//! Version 1: the 8 bytes `EINLOOMC`; then little-endian 64-bit words for the version, a hash of the plan, a hash of
//! the operands, the slices done, and the bytes of the sum; the sum's elements in row-major order and the machine's
//! byte order; and a hash of all that came before. Hashes are 64-bit XXH3.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::time::Duration;

use bytemuck::Pod;
use ndarray::ArrayD;
use xxhash_rust::xxh3::Xxh3;

use crate::{ArrayLike, Contraction, Element, Error, Result};

const MAGIC: u64 = u64::from_le_bytes(*b"EINLOOMC");
const VERSION: u64 = 1;
const HEADER_WORDS: usize = 6;

/// A file in which a run saves its progress, for [`Monitor::checkpoint`](crate::Monitor::checkpoint).
///
/// The file is replaced atomically. One that is damaged, or from another plan or other operands, is refused and left
/// as it is. It stays after the run ends, and then gives the result at once.
///
/// ```
/// use einloom::{Checkpoint, Monitor, Network};
///
/// # let folder = tempfile::tempdir().unwrap();
/// # let file = folder.path().join("run.checkpoint");
/// let mut contraction = Network::parse("i,i->", &[[3], [3]])?.plan()?.with_sliced(&[0])?.compile::<f64>()?;
/// let x = ndarray::array![1.0, 2.0, 3.0];
/// let result = contraction.run_monitored(&[&x, &x], Monitor::default().checkpoint(Checkpoint::new(&file)))?;
/// assert_eq!((result.sum(), file.exists()), (14.0, true));
/// # Ok::<(), einloom::Error>(())
/// ```
pub struct Checkpoint<T> {
    path: PathBuf,
    interval: Duration,
    bytes: fn(&[T]) -> &[u8],
    bytes_mut: fn(&mut [T]) -> &mut [u8],
}

impl<T: Pod> Checkpoint<T> {
    /// A checkpoint at this path, saved every 10 seconds. The elements must be plain numbers, as all floats, complex
    /// floats and primitive integers are.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        let interval = Duration::from_secs(10);
        Checkpoint { path: path.into(), interval, bytes: bytemuck::cast_slice, bytes_mut: bytemuck::cast_slice_mut }
    }

    /// The least time between two saves.
    pub fn interval(self, interval: Duration) -> Self {
        Checkpoint { interval, ..self }
    }
}

impl<T> fmt::Debug for Checkpoint<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Checkpoint").field("path", &self.path).field("interval", &self.interval).finish()
    }
}

/// A hash of what decides the meaning of a slice's number.
pub(super) fn hash_plan<T: Element>(contraction: &Contraction<T>) -> u64 {
    let (plan, mut hash) = (contraction.plan(), Xxh3::new());
    let (network, path) = (plan.network(), plan.path());
    let conjugated: Vec<usize> = contraction.conjugated().iter().map(|&yes| yes.into()).collect();
    let element = [size_of::<T>(), contraction.context().kernels.float.map_or(0, |float| float as usize + 1)];
    let lists = network.inputs().iter().chain(&path).map(Vec::as_slice);
    for list in lists.chain([network.output(), network.sizes(), plan.sliced(), &conjugated, &element]) {
        [list.len()].iter().chain(list).for_each(|&item| hash.update(&(item as u64).to_le_bytes()));
    }
    hash.digest()
}

/// A hash of the operands' elements in row-major order, whatever their strides.
pub(super) fn hash_operands<T>(operands: &[impl ArrayLike<T>], bytes: fn(&[T]) -> &[u8]) -> u64 {
    let mut hash = Xxh3::new();
    for operand in operands.iter().map(|operand| operand.dynamic_view()) {
        match operand.as_slice() {
            Some(elements) => hash.update(bytes(elements)),
            None => operand.iter().for_each(|element| hash.update(bytes(std::slice::from_ref(element)))),
        }
    }
    hash.digest()
}

/// A checkpoint for one plan and one set of operands.
pub(super) struct Store<T> {
    checkpoint: Checkpoint<T>,
    hashes: [u64; 2],
    slices: u64,
}

fn checksum(header: &[u8], sum: &[u8]) -> [u8; 8] {
    let mut hash = Xxh3::new();
    hash.update(header);
    hash.update(sum);
    hash.digest().to_le_bytes()
}

impl<T: Element> Store<T> {
    pub fn new(checkpoint: Checkpoint<T>, contraction: &Contraction<T>, operands: &[impl ArrayLike<T>]) -> Self {
        let hashes = [hash_plan(contraction), hash_operands(operands, checkpoint.bytes)];
        Store { checkpoint, hashes, slices: contraction.slices() }
    }

    pub fn interval(&self) -> Duration {
        self.checkpoint.interval
    }

    fn error(&self, reason: impl ToString) -> Error {
        Error::Checkpoint { path: self.checkpoint.path.display().to_string(), reason: reason.to_string() }
    }

    /// Reads the sum into a row-major `out`, and returns the slices in it. `None` if there is no file.
    pub fn load(&self, out: &mut ArrayD<T>) -> Result<Option<u64>> {
        let mut file = match File::open(&self.checkpoint.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            opened => opened.map_err(|error| self.error(error))?,
        };
        let mut read = |into: &mut [u8]| {
            file.read_exact(into).map_err(|error| match error.kind() {
                io::ErrorKind::UnexpectedEof => self.error("it is damaged: it ends too soon"),
                _ => self.error(error),
            })
        };
        let check = |holds: bool, reason: &str| if holds { Ok(()) } else { Err(self.error(reason)) };
        let (mut header, mut trailer) = ([[0; 8]; HEADER_WORDS], [0; 8]);
        read(header.as_flattened_mut())?;
        let [magic, version, plan, operands, done, len] = header.map(u64::from_le_bytes);
        check(magic == MAGIC, "it is not an einloom checkpoint")?;
        check(version == VERSION, &format!("it has version {version}, and this einloom reads version {VERSION}"))?;
        check(plan == self.hashes[0], "it is from another plan or element type")?;
        check(operands == self.hashes[1], "it is from other operands")?;
        let sum = (self.checkpoint.bytes_mut)(out.as_slice_mut().expect("a new array is row-major"));
        check(len == sum.len() as u64 && done <= self.slices, "it is damaged: its header is wrong")?;
        read(sum)?;
        read(&mut trailer)?;
        let ends = read(&mut [0]).is_err();
        check(ends && trailer == checksum(header.as_flattened(), sum), "it is damaged: its checksum is wrong")?;
        Ok(Some(done))
    }

    pub fn save(&self, done: u64, out: &ArrayD<T>) -> Result<()> {
        let sum = (self.checkpoint.bytes)(out.as_slice().expect("a new array is row-major"));
        let header = [MAGIC, VERSION, self.hashes[0], self.hashes[1], done, sum.len() as u64].map(u64::to_le_bytes);
        // A fixed name, so that what a killed run leaves behind is reused by the next.
        let mut partial = self.checkpoint.path.clone().into_os_string();
        partial.push(".einloom-partial");
        let write = || {
            let mut file = File::create(&partial)?;
            for part in [header.as_flattened(), sum, &checksum(header.as_flattened(), sum)] {
                file.write_all(part)?;
            }
            file.sync_all()?;
            fs::rename(&partial, &self.checkpoint.path)
        };
        write().map_err(|error| {
            fs::remove_file(&partial).ok();
            self.error(error)
        })
    }
}
