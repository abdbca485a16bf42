//! A checkpoint in use by one run.

use std::io;
use std::time::Instant;

use super::file::{ANOTHER_PLAN, CheckpointFile, Opened};
use super::format::{self, Header, NO_EXPONENT, check};
use super::identity::{InputHashes, conjugation_flags, hash_job, slices_as_words};
use super::place::ClaimedPath;
use crate::array::{Array, ElementsMut, Layout, Plain};
use crate::compile::Slices;
use crate::exec::engine::Engine;
use crate::kernel::ElementType;
use crate::runtime::{Run, Sums};
use crate::{Result, Semiring};

/// The elements of a residual that are read at a time, where it is added to the sum.
const CHUNK: usize = 4096;

pub(in crate::exec::long) struct CheckpointStore<'a> {
    file: &'a CheckpointFile,
    claimed: ClaimedPath,
    pub plain: Plain,
    element: ElementType,
    job_hash: u64,
    operands_hash: u64,
    slices: Vec<u64>,
    /// The file that was there, until it is loaded.
    opened: Option<Opened>,
    saved_at: Instant,
}

/// Refuses a file unless it is from this run, and prepares the engine for the file's slices.
fn adopt(opened: &Opened, engine: &mut Engine, run: &mut Run, hashes: &InputHashes, plain: Plain) -> io::Result<()> {
    let (header, is_first_version) = (&opened.header, opened.header.plan.is_none());
    let saved = engine.plan().map(|own| opened.plan(own, &conjugation_flags(&engine.job), plain)).transpose()?;
    let is_own = match engine.plan().zip(saved.as_ref()) {
        Some((own, saved)) => {
            saved == own || (saved.has_order_of(own) && (is_first_version || engine.job.limit.is_some()))
        }
        None => header.job_hash == hash_job(&engine.job, plain) && header.plan == Some(slices_as_words(engine)),
    };
    check(is_own, ANOTHER_PLAN)?;
    check(
        header.operands_hash == if is_first_version { hashes.first_version } else { hashes.current },
        "it is from other operands, another semiring or another use of the exponent",
    )?;
    let fits = saved.is_none_or(|saved| engine.prepare(run, Slices::Stored(&saved)).is_ok());
    check(fits, "its slices need more memory than there is, or than the limit")
}

impl<'a> CheckpointStore<'a> {
    /// Claims the file. If it exists and is to be resumed, it is checked against the run, and the engine takes its slices.
    pub fn open(
        file: &'a CheckpointFile,
        resumes: bool,
        engine: &mut Engine,
        run: &mut Run,
        hashes: &InputHashes,
        plain: Plain,
    ) -> Result<Self> {
        let mut claim = || {
            let claimed = ClaimedPath::claim(&file.path)?;
            let opened = if resumes { file.open()? } else { None };
            opened.iter().try_for_each(|opened| adopt(opened, engine, run, hashes, plain))?;
            io::Result::Ok((claimed, opened))
        };
        let (claimed, opened) = claim().map_err(|error| file.error(error))?;
        Ok(CheckpointStore {
            file,
            claimed,
            plain,
            element: engine.job.element(),
            job_hash: hash_job(&engine.job, plain),
            operands_hash: hashes.current,
            slices: slices_as_words(engine),
            opened,
            saved_at: Instant::now(),
        })
    }

    /// The slices that the file says are done, until it is loaded.
    pub fn resumed(&self) -> u64 {
        self.opened.as_ref().map_or(0, |opened| opened.header.done)
    }

    /// Fills sums that are zero, for a run of `total` slices. If there was no file it writes one, so that a bad path is
    /// noticed at once. `residuals` is empty, or has an array for each result.
    pub fn load(&mut self, mut sums: Sums, residuals: Vec<ElementsMut>, total: u64) -> Result<()> {
        let Some(Opened { header, mut reader }) = self.opened.take() else { return self.save(0, sums, residuals) };
        let (plain, mut chunk) =
            (self.plain, Array::zeros(self.element, Semiring::SumProduct, &Layout::row_major(vec![CHUNK]))?);
        let read = || {
            let is_right = header.sum_bytes
                == sums.results.iter().map(|sum| sum.shared().bytes(plain).len() as u64).sum()
                && [0, header.sum_bytes].contains(&header.residual_bytes)
                && header.done <= total;
            check(is_right, "it is damaged: its header is wrong")?;
            let slots = header.carry_bytes.wrapping_sub((sums.exponents.len() * size_of::<i64>()) as u64);
            check([0, sums.carry.len() as u64].contains(&slots), "it needs more memory than the limit")?;
            sums.results.iter_mut().try_for_each(|sum| reader.bytes(sum.bytes(plain)))?;
            reader.bytes(&mut sums.carry[..slots as usize])?;
            for exponent in sums.exponents {
                *exponent = Some(reader.word()? as i64).filter(|&exponent| exponent != NO_EXPONENT);
            }
            if header.residual_bytes > 0 && !residuals.is_empty() {
                residuals.into_iter().try_for_each(|mut residual| reader.bytes(residual.bytes(plain)))?;
            } else if header.residual_bytes > 0 {
                for mut sum in sums.results {
                    for first in (0..sum.shared().len()).step_by(CHUNK) {
                        let (mut sum, mut chunk) = (sum.part(first, CHUNK), chunk.elements_mut());
                        let mut more = chunk.part(0, sum.shared().len());
                        reader.bytes(more.bytes(plain))?;
                        sum.add(Semiring::SumProduct, more.shared());
                    }
                }
            }
            reader.finish()
        };
        read().map_err(|error| self.file.error(error))
    }

    pub fn is_due(&self) -> bool {
        self.saved_at.elapsed() >= self.file.interval
    }

    pub fn save(&mut self, done: u64, sums: Sums, residuals: Vec<ElementsMut>) -> Result<()> {
        let exponents: Vec<u8> =
            sums.exponents.iter().flat_map(|exponent| exponent.unwrap_or(NO_EXPONENT).to_le_bytes()).collect();
        let [sum, residual] = [&sums.results, &residuals]
            .map(|arrays| arrays.iter().map(|array| array.shared().bytes(self.plain)).collect());
        let sections: [Vec<&[u8]>; 3] = [sum, vec![sums.carry, &exponents], residual];
        let [sum_bytes, carry_bytes, residual_bytes] =
            sections.each_ref().map(|parts| parts.iter().map(|part| part.len() as u64).sum());
        let (CheckpointStore { job_hash, operands_hash, .. }, plan) = (&*self, Some(self.slices.clone()));
        let header = Header {
            job_hash: *job_hash,
            operands_hash: *operands_hash,
            done,
            sum_bytes,
            carry_bytes,
            residual_bytes,
            plan,
        };
        self.claimed
            .replace(|file| format::write(file, &header, &sections.concat()))
            .map_err(|error| self.file.error(error))?;
        self.saved_at = Instant::now();
        Ok(())
    }
}
