//! A checkpoint in use by one run.

use std::io;
use std::time::Instant;

use super::format::{self, Header, NO_EXPONENT, check, plan_to_words};
use super::identity::{hash_arithmetic, hash_elements, hash_job, hash_operands};
use super::options::{ANOTHER_PLAN, Checkpoint, Opened, open};
use super::place::Place;
use crate::exec::contraction::Contraction;
use crate::kernel::plus;
use crate::{ArrayLike, Element, Result};

/// The elements of a residual that are read at a time, where it is added to the sum.
const CHUNK: usize = 4096;

/// What the slices so far add up to: all three together.
pub(in crate::exec) struct Sums<'a, T> {
    pub sum: &'a mut [T],
    pub carry: &'a mut [u8],
    /// Only where it is stripped. Inside, it is `None` while the sums are zero.
    pub exponent: Option<&'a mut Option<i64>>,
    /// Empty, or as long as the sum. Only ranks keep one.
    pub residual: &'a mut [T],
}

pub(in crate::exec) struct Store<T> {
    checkpoint: Checkpoint<T>,
    place: Place,
    job_hash: u64,
    operands_hash: u64,
    plan: Vec<u64>,
    slices: u64,
    /// The file that was there, until it is loaded.
    opened: Option<Opened>,
    saved_at: Instant,
}

impl<T: Element> Store<T> {
    /// Claims the file. If it exists, it is checked against the job, and the contraction takes its slices.
    pub fn open(
        checkpoint: Checkpoint<T>,
        contraction: &mut Contraction<T>,
        operands: &[impl ArrayLike<T>],
        is_stripped: bool,
    ) -> Result<Self> {
        let elements = hash_elements(operands, checkpoint.bytes)?;
        let arithmetic = hash_arithmetic(contraction.semiring(), is_stripped);
        let operands_hash = hash_operands(elements, contraction.conjugated()) ^ arithmetic;
        let mut claim = || {
            let place = Place::claim(&checkpoint.path)?;
            let opened = match checkpoint.replaces {
                true => None,
                false => open::<T>(&place.path, contraction.plan(), contraction.conjugated())?,
            };
            if let Some(Opened { header, plan, .. }) = &opened {
                let is_first_version = header.plan.is_none();
                let may_reslice =
                    plan.has_order_of(contraction.plan()) && (is_first_version || contraction.has_limit());
                check(may_reslice || plan == contraction.plan(), ANOTHER_PLAN)?;
                let expected = if is_first_version { elements ^ arithmetic } else { operands_hash };
                check(
                    header.operands_hash == expected,
                    "it is from other operands, another semiring or another use of the exponent",
                )?;
                check(
                    contraction.adopt(plan.clone()).is_ok(),
                    "its slices need more memory than there is, or than the limit",
                )?;
            }
            io::Result::Ok((place, opened))
        };
        let (place, opened) = claim().map_err(|error| checkpoint.error(error))?;
        Ok(Store {
            checkpoint,
            place,
            job_hash: hash_job::<T>(contraction.plan().network()),
            operands_hash,
            plan: plan_to_words(contraction.plan()),
            slices: contraction.slices(),
            opened,
            saved_at: Instant::now(),
        })
    }

    /// Fills sums that are zero, and returns the slices in them. If there was no file it writes one, so that a bad path
    /// is noticed at once.
    pub fn load(&mut self, sums: Sums<T>) -> Result<u64> {
        let Some(Opened { header, mut reader, .. }) = self.opened.take() else {
            return self.save(0, &sums).map(|()| 0);
        };
        let (Sums { sum, carry, exponent, residual }, bytes_mut) = (sums, self.checkpoint.bytes_mut);
        let read = || {
            let is_right = header.sum_bytes == size_of_val(sum) as u64
                && [0, header.sum_bytes].contains(&header.residual_bytes)
                && header.done <= self.slices;
            check(is_right, "it is damaged: its header is wrong")?;
            let slots = header.carry_bytes.wrapping_sub(if exponent.is_some() { size_of::<i64>() as u64 } else { 0 });
            check([0, carry.len() as u64].contains(&slots), "it needs more memory than the limit")?;
            reader.bytes(bytes_mut(sum))?;
            reader.bytes(&mut carry[..slots as usize])?;
            if let Some(exponent) = exponent {
                *exponent = Some(reader.word()? as i64).filter(|&exponent| exponent != NO_EXPONENT);
            }
            if header.residual_bytes > 0 && !residual.is_empty() {
                reader.bytes(bytes_mut(residual))?;
            } else if header.residual_bytes > 0 {
                for chunk in sum.chunks_mut(CHUNK) {
                    let mut more = chunk.to_vec();
                    reader.bytes(bytes_mut(&mut more))?;
                    chunk.iter_mut().zip(more).for_each(|(sum, more)| *sum = plus(*sum, more));
                }
            }
            reader.finish().map(|()| header.done)
        };
        read().map_err(|error| self.checkpoint.error(error))
    }

    pub fn is_due(&self) -> bool {
        self.saved_at.elapsed() >= self.checkpoint.interval
    }

    pub fn save(&mut self, done: u64, sums: &Sums<T>) -> Result<()> {
        let exponent = sums.exponent.as_ref().map(|exponent| exponent.unwrap_or(NO_EXPONENT).to_le_bytes());
        let exponent = exponent.as_ref().map_or(&[][..], |word| word);
        let sections =
            [(self.checkpoint.bytes)(sums.sum), sums.carry, exponent, (self.checkpoint.bytes)(sums.residual)];
        let [sum_bytes, slots, exponent, residual_bytes] = sections.map(|section| section.len() as u64);
        let carry_bytes = slots + exponent;
        let Store { job_hash, operands_hash, .. } = *self;
        let plan = Some(self.plan.clone());
        let header = Header { job_hash, operands_hash, done, sum_bytes, carry_bytes, residual_bytes, plan };
        self.place
            .replace(|file| format::write(file, &header, sections))
            .map_err(|error| self.checkpoint.error(error))?;
        self.saved_at = Instant::now();
        Ok(())
    }
}
