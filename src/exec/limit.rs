//! Slices a plan until its program fits in a memory limit.

use super::lower::{Draft, can_lower};
use super::target::Target;
use crate::kernel::{Program, memory};
use crate::search::slicing::slice_further;
use crate::{Count, Error, Plan, Result};

/// The packing buffers to try, as the limit gets tight.
const PANELS: [usize; 3] = [4 << 20, 512 << 10, 32 << 10];
/// The bytes that each thread's stack and share of the allocator are charged.
const THREAD_BYTES: usize = 16 << 10;

/// Without a limit, results kept for all slices may take as much as a slice does, or 16 MiB.
pub(super) fn default_spare(plan: &Plan, size: usize) -> f64 {
    (plan.peak_elements().to_f64() * size as f64).max((16 << 20) as f64)
}

pub(super) fn working_bytes(program: &Program) -> u64 {
    (program.working_bytes() + THREAD_BYTES * (program.threads - 1)) as u64
}

/// The program for `target`, whose plan gets more sliced labels if the limit needs them.
pub(super) fn fit(target: &mut Target, limit: Option<u64>) -> Result<Program> {
    let size = target.size();
    let peak = |plan: &Plan| plan.peak_elements() * Count::from(size);
    let too_large = |plan: &Plan| match peak(plan).to_f64() > memory::installed().unwrap_or(1 << 47) as f64 {
        true => Error::OutOfMemory { bytes: peak(plan) },
        false => {
            Error::parameter("plan", "an array has more than 2^50 bytes, or a step more than 2^62 multiplications")
        }
    };
    let Some(limit) = limit else {
        if !can_lower(&target.plan, size) {
            return Err(too_large(&target.plan));
        }
        target.spare_bytes = default_spare(&target.plan, size);
        return Ok(Draft::new(target).build(target));
    };

    let lower = |target: &mut Target, plan: &Plan, panel_bytes: usize, spare_bytes: f64| {
        (target.plan, target.context.panel_bytes, target.spare_bytes) = (plan.clone(), panel_bytes, spare_bytes);
        can_lower(plan, size).then(|| Draft::new(target).build(target))
    };
    let attempt = |target: &mut Target, plan: &Plan| {
        let spare = limit as f64 - peak(plan).to_f64();
        let ways = [(PANELS[0], spare / 2.0), (PANELS[1], spare / 4.0), (PANELS[2], 0.0)];
        let mut programs =
            ways.into_iter().filter(|_| spare >= 0.0).filter_map(|way| lower(target, plan, way.0, way.1));
        programs.find(|program| working_bytes(program) <= limit)
    };
    let given = target.plan.clone();
    if let Some(program) = attempt(target, &given) {
        return Ok(program);
    }
    // The plans that follow do not depend on the limit, so the last of them says what the smallest limit is.
    let plans: Vec<Plan> = std::iter::successors(Some(given), slice_further).collect();
    let last = &plans[plans.len() - 1];
    let smallest = working_bytes(&lower(target, last, PANELS[2], 0.0).ok_or_else(|| too_large(last))?);
    let mut plans = plans.iter().skip(1).filter(|_| limit >= smallest);
    plans.find_map(|plan| attempt(target, plan)).ok_or(Error::MemoryLimit { limit, smallest })
}
