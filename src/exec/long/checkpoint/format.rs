//! The bytes of a checkpoint. Words have 64 bits and are little-endian, and hashes are 64-bit XXH3.
//!
//! Both versions start with the 8 bytes `EINLOOMC` and five words: the version, a hash of the job, a hash of the
//! operands, the slices done, and the bytes of the sum. Both end with a hash of all that came before. Between these,
//! version 1 has only the sum, whose elements are in row-major order and the machine's byte order. Version 2 has:
//!
//! 1. words for the bytes of the carry and of the residual, either of which may be 0, and for the number of words in the
//!    plan;
//! 2. the plan: the number of sliced labels, each of them with its block length, and each step of the path as its
//!    length and its positions;
//! 3. a hash of all so far;
//! 4. the sum, the carry's slots, and the residual. The slices done add up to these three together. With a stripped
//!    exponent, the carry ends in one more word: the power of two that multiplies them, or -2^63 while they are zero.
//!
//! Gradients and expressions of several terms have their results in turn for the sum and for the residual, the carry of
//! the program that ran last, and an exponent for each result. In place of the plan they have the cuts of their programs.
//!
//! A stripped run that has gone over to an exponent for each element saves a plain run of the element type `Unbounded`,
//! or of `Complex<Unbounded>`.

use std::io::{self, Read, Write};

use xxhash_rust::xxh3::Xxh3;

use crate::plan::Cut;
use crate::{Network, Plan};

const MAGIC: u64 = u64::from_le_bytes(*b"EINLOOMC");
const VERSION: u64 = 2;
pub(super) const NO_EXPONENT: i64 = i64::MIN;

pub(in crate::exec::long) struct Header {
    /// The hash of the job. In version 1 it covers the plan too.
    pub job_hash: u64,
    pub operands_hash: u64,
    pub done: u64,
    pub sum_bytes: u64,
    pub carry_bytes: u64,
    pub residual_bytes: u64,
    /// The plan, which version 1 does not hold.
    pub plan: Option<Vec<u64>>,
}

/// Fails with a reason that completes "checkpoint FILE: ".
pub(super) fn check(holds: bool, reason: &str) -> io::Result<()> {
    if holds { Ok(()) } else { Err(io::Error::other(reason)) }
}

pub(in crate::exec::long) fn plan_to_words(plan: &Plan) -> Vec<u64> {
    let cuts = plan.cuts().into_iter().flat_map(|cut| [cut.label, cut.length]);
    let path = plan.path().into_iter().flat_map(|step| [step.len()].into_iter().chain(step));
    [plan.sliced().len()].into_iter().chain(cuts).chain(path).map(|word| word as u64).collect()
}

pub(in crate::exec::long) fn plan_from_words(network: &Network, words: &[u64]) -> Option<Plan> {
    let words: Vec<usize> = words.iter().map(|&word| word.try_into().ok()).collect::<Option<_>>()?;
    let (mut rest, mut path) = (&words[..], Vec::new());
    let count = rest.split_off_first()?.checked_mul(2)?;
    let cuts = rest.split_off(..count)?.as_chunks().0.iter().map(|&[label, length]| Cut { label, length });
    while let Some(&len) = rest.split_off_first() {
        path.push(rest.split_off(..len)?);
    }
    Plan::from_path(network, &path).ok()?.with_cuts(&cuts.collect::<Vec<_>>()).ok()
}

/// Reads a checkpoint from the start, and hashes what it reads.
pub(super) struct HashingReader<R> {
    source: R,
    hash: Xxh3,
}

impl<R: Read> HashingReader<R> {
    pub fn new(source: R) -> Self {
        HashingReader { source, hash: Xxh3::new() }
    }

    pub fn bytes(&mut self, into: &mut [u8]) -> io::Result<()> {
        let read = self.source.read_exact(into);
        check(
            !read.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::UnexpectedEof),
            "it is damaged: it ends too soon",
        )?;
        read.map(|()| self.hash.update(into))
    }

    pub fn word(&mut self) -> io::Result<u64> {
        let mut word = [0; 8];
        self.bytes(&mut word).map(|()| u64::from_le_bytes(word))
    }

    fn checksum(&mut self) -> io::Result<()> {
        check(self.hash.digest() == self.word()?, "it is damaged: its checksum is wrong")
    }

    pub fn header(&mut self) -> io::Result<Header> {
        check(self.word()? == MAGIC, "it is not an einloom checkpoint")?;
        let version = self.word()?;
        let unknown = format!("it has version {version}, and this einloom reads versions 1 to {VERSION}");
        check((1..=VERSION).contains(&version), &unknown)?;
        let (job_hash, operands_hash, done, sum_bytes) = (self.word()?, self.word()?, self.word()?, self.word()?);
        let mut header =
            Header { job_hash, operands_hash, done, sum_bytes, carry_bytes: 0, residual_bytes: 0, plan: None };
        if version >= 2 {
            (header.carry_bytes, header.residual_bytes) = (self.word()?, self.word()?);
            header.plan = Some((0..self.word()?).map(|_| self.word()).collect::<io::Result<_>>()?);
            self.checksum()?;
        }
        Ok(header)
    }

    /// Checks the last word.
    pub fn finish(mut self) -> io::Result<()> {
        self.checksum()?;
        check(self.source.read(&mut [0])? == 0, "it is damaged: it goes on past its end")
    }
}

/// Writes the current version. `sections` make up the sum, the carry, the exponents and the residual.
pub(super) fn write(to: &mut impl Write, header: &Header, sections: &[&[u8]]) -> io::Result<()> {
    let Header { job_hash, operands_hash, done, sum_bytes, carry_bytes, residual_bytes, .. } = *header;
    let plan = header.plan.as_deref().unwrap_or_default();
    let words =
        [MAGIC, VERSION, job_hash, operands_hash, done, sum_bytes, carry_bytes, residual_bytes, plan.len() as u64];
    let mut start: Vec<u8> = words.iter().chain(plan).flat_map(|word| word.to_le_bytes()).collect();
    start.extend(xxhash_rust::xxh3::xxh3_64(&start).to_le_bytes());
    let mut hash = Xxh3::new();
    for part in [&start[..]].into_iter().chain(sections.iter().copied()) {
        hash.update(part);
        to.write_all(part)?;
    }
    to.write_all(&hash.digest().to_le_bytes())
}
