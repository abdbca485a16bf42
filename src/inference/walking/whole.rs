//! One run that keeps the inputs of all steps that sum, and the way back through them.

use rustc_hash::FxHashMap;

use super::forward::{Input, Seen, run_and_read};
use crate::array::Array;
use crate::exec::{Engine, Finished, Job};
use crate::route::Context;
use crate::route::walk::{Change, Factor, Move, Walk, Walkers};
use crate::{Error, Plan, Result};

/// Under a limit, walkers that are copied still move so many at a time.
const FEWEST_COPIED: usize = 8;

/// Walkers on their way through a plan or its parts.
pub(super) struct Tour<'a> {
    pub walk: Walk,
    pub walkers: &'a mut Walkers,
    pub context: Context,
    /// Whether the caller has set a memory limit.
    pub is_limited: bool,
}

/// Some walkers, whose indices all lie in one block of the labels' ranges.
pub(super) struct Group {
    pub members: Vec<usize>,
    /// Where that block starts along each label for which that is not 0.
    pub starts: FxHashMap<usize, usize>,
}

impl Group {
    pub fn start(&self, label: usize) -> usize {
        self.starts.get(&label).copied().unwrap_or(0)
    }

    /// A group without members, whose block starts so much further along a label.
    pub fn moved(&self, label: usize, by: usize) -> Group {
        let mut starts = self.starts.clone();
        *starts.entry(label).or_default() += by;
        Group { members: Vec::new(), starts }
    }
}

/// The bytes that a tensor takes if it is kept for the step that makes `reader`.
pub(super) fn kept_bytes_of(plan: &Plan, tensor: usize, reader: usize, size: usize) -> f64 {
    let is_summed = |label: &usize| plan.sizes()[*label] > 1 && plan.labels_of(reader).binary_search(label).is_err();
    let sums = plan.children(reader).any(|child| plan.labels_of(child).iter().any(is_summed));
    if sums { plan.stored(tensor).to_f64() * size as f64 } else { 0.0 }
}

/// The least bytes that a whole walk takes, on elements of this size.
pub(super) fn kept_bytes(plan: &Plan, size: usize) -> f64 {
    let inputs = |reader| plan.children(reader).map(move |tensor| kept_bytes_of(plan, tensor, reader, size));
    (plan.operands()..=plan.root()).flat_map(inputs).sum::<f64>().max(plan.peak_elements().to_f64() * size as f64)
}

/// The job for a whole walk through a plan without slices.
pub(super) fn keeping(plan: &Plan, context: Context, limit: Option<u64>) -> Job {
    Job { keeps_inputs: true, ..Job::of_plan(plan, context, limit).for_one_call() }
}

/// Makes the run's moves. `number` gives the walkers' number for each of its labels.
fn walk_through(
    run: &Finished,
    seen: &Seen,
    number: &dyn Fn(usize) -> usize,
    walk: Walk,
    walkers: &mut Walkers,
) -> Result<()> {
    let Finished { graph, lasting, .. } = run;
    let factor = |tensor: usize| {
        let ((view, change), labels) = match graph.leaf(tensor).map(|leaf| &graph.leaves()[leaf]) {
            Some(leaf) => (seen.inputs[leaf.array], &leaf.axes[..]),
            None => {
                ((lasting[lasting.partition_point(|own| own.0 < tensor)].1, Change::Nothing), graph.labels_of(tensor))
            }
        };
        Factor { view, labels: labels.iter().map(|&label| number(label)).collect(), change }
    };
    let mut moves = graph.steps().rev().filter_map(|tensor| {
        let summed: Vec<usize> = graph.summed(tensor).map(number).collect();
        let mut factors = graph.children(tensor).filter(|_| !summed.is_empty()).map(factor);
        let (first, second) = (factors.next()?, factors.next());
        Some(Move { first, second, summed })
    });
    Ok(Walk { semiring: seen.semiring, ..walk }.take(&mut moves, walkers)?)
}

impl Tour<'_> {
    /// Dice that nothing else has.
    pub fn next_walk(&mut self) -> Walk {
        let next = self.walk.part(0);
        self.walk = self.walk.part(1);
        next
    }

    /// Walks the plan of an engine that [keeps](keeping) its inputs: with all walkers, or with a group in whose block the
    /// inputs are. The inner error says that this does not fit the engine's limit, and then no walker has moved.
    pub fn whole(
        &mut self,
        engine: &mut Engine,
        inputs: &[Input],
        labels: &[usize],
        group: Option<&Group>,
    ) -> Result<Result<Array>> {
        let (walk, network) = (self.next_walk(), engine.job.terms[0].plan.network().clone());
        let outcome = run_and_read(engine, inputs, &mut |run, seen| {
            // A table and the copies of walkers each take half of what is left.
            let walk = Walk { table_bytes: Walk::TABLE_BYTES.min(run.spare_bytes.unwrap_or(u64::MAX) / 2), ..walk };
            let Some(group) = group else {
                return walk_through(&run, seen, &|label| labels[label], walk, self.walkers);
            };
            let most = (walk.table_bytes as f64 / Walkers::bytes_of(labels.len().max(1), 1)) as usize;
            for (batch, members) in group.members.chunks(most.max(FEWEST_COPIED)).enumerate() {
                let mut copies = Walkers::new(labels.len(), members.len())?;
                for &label in network.output() {
                    let (own, start) = (self.walkers.column(labels[label]), group.start(label));
                    copies.column_mut(label).iter_mut().zip(members).for_each(|(copy, &at)| *copy = own[at] - start);
                }
                walk_through(&run, seen, &|label| label, walk.part(batch), &mut copies)?;
                for (label, &number) in labels.iter().enumerate() {
                    let (own, start) = (self.walkers.column_mut(number), group.start(label));
                    copies.column(label).iter().zip(members).for_each(|(copy, &at)| own[at] = copy + start);
                }
            }
            Ok(())
        });
        match outcome {
            Ok(_) | Err(Error::MemoryLimit { .. }) => Ok(outcome),
            Err(other) => Err(other),
        }
    }

    /// The job for a plan's result alone. Without a limit of the caller's, the engine slices it as far as it must.
    pub fn job_for_values(&self, plan: &Plan, room: u64) -> Job {
        let job = Job::of_plan(plan, self.context, self.is_limited.then_some(room)).for_one_call();
        Job { is_shifting_tried: true, ..job }
    }
}
