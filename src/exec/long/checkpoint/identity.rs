//! The hashes by which a checkpoint, or another rank, knows its job.

use rustc_hash::FxHashSet;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::format::plan_to_words;
use crate::array::{Array, Plain, View, Visit};
use crate::exec::engine::Engine;
use crate::exec::job::Job;
use crate::search::slicing::{Fineness, cut_finer};
use crate::{Network, Plan, Result, Semiring};

/// The first release gave ranks eight slices each. No job had more ranks than would take this many.
const MOST_SPREAD: usize = 1 << 20;

fn hash_lists<'a>(lists: impl Iterator<Item = &'a [usize]>) -> u64 {
    let mut hash = Xxh3::new();
    for list in lists {
        [list.len()].iter().chain(list).for_each(|&item| hash.update(&(item as u64).to_le_bytes()));
    }
    hash.digest()
}

/// For each operand of each term, 1 if it is conjugated.
pub(super) fn conjugation_flags(job: &Job) -> Vec<usize> {
    job.terms.iter().flat_map(|term| &term.inputs).map(|input| input.conjugate.into()).collect()
}

/// The network and the element type.
pub(super) fn hash_network(network: &Network, plain: Plain) -> u64 {
    // The type's name goes without its paths, which compilers and versions of other crates change: `Complex<i32>`.
    let words = plain.name.split_inclusive(['<', '>', ',', '(', ')', '[', ']', ';']);
    let name: Vec<usize> =
        words.filter_map(|word| word.trim().rsplit("::").next()).flat_map(str::bytes).map(usize::from).collect();
    let rest = [network.output(), network.sizes(), &name, &[plain.size]];
    hash_lists(network.inputs().iter().map(Vec::as_slice).chain(rest))
}

/// What a job computes, and its element type. For a job of one plan that leaves out the order, which is stored beside it.
pub(in crate::exec::long) fn hash_job(job: &Job, plain: Plain) -> u64 {
    if let Some(plan) = job.only_plan() {
        return hash_network(plan.network(), plain);
    }
    let number = |position: Option<usize>| position.map_or(0, |position| position as u64 + 1);
    let mut words = vec![job.results.len() as u64];
    for term in &job.terms {
        words.extend([hash_network(term.plan.network(), plain), number(term.value)]);
        words.extend(plan_to_words(&term.plan).into_iter().chain(term.inputs.iter().map(|input| input.array as u64)));
        words.extend(term.backward.iter().flat_map(|backward| &backward.gradients).map(|&result| number(result)));
    }
    xxh3_64(&words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>())
}

/// The slices of an engine's latest programs: its one plan, or for each program its cuts, its carry and its writes.
pub(in crate::exec::long) fn slices_as_words(engine: &Engine) -> Vec<u64> {
    let mut words = engine.plan().map(plan_to_words).unwrap_or_default();
    for (graph, program) in engine.programs().filter(|_| engine.plan().is_none()) {
        let cuts = graph.sliced().iter().flat_map(|&label| [label, graph.sizes()[label]]);
        let writes = graph.writes().iter().flat_map(|write| [write.term, write.result]);
        let counts = [graph.sliced().len(), graph.writes().len(), program.slicing.carry_bytes];
        words.extend(counts.into_iter().chain(cuts).chain(writes).map(|word| word as u64));
    }
    words
}

/// The hashes of what a run reads.
pub(in crate::exec::long) struct InputHashes {
    /// As version 1 has it: without which operands are conjugated.
    pub first_version: u64,
    pub current: u64,
}

impl InputHashes {
    /// Hashes the elements of the job's `inputs` in row-major order, whatever their strides; its coefficients; and its
    /// arithmetic, unless that is the usual one without a stripped exponent.
    pub fn new(job: &Job, inputs: &[View], plain: Plain, is_stripped: bool) -> Result<InputHashes> {
        let mut hash = Xxh3::new();
        for array in inputs.iter().copied().chain(job.coefficients.iter().flatten().map(Array::view)) {
            array.each_piece(Visit::RowMajor, &mut |piece| hash.update(piece.bytes(plain)))?;
        }
        if job.coefficients.iter().any(Option::is_some) {
            hash.update(
                &job.coefficients.iter().map(|coefficient| u8::from(coefficient.is_some())).collect::<Vec<_>>(),
            );
        }
        let name = if is_stripped { "stripped" } else { job.semiring().name() };
        let first_version =
            hash.digest() ^ if name == Semiring::SumProduct.name() { 0 } else { xxh3_64(name.as_bytes()) };
        Ok(InputHashes {
            first_version,
            current: first_version ^ hash_lists([&conjugation_flags(job)[..]].into_iter()),
        })
    }
}

/// The plan of a version 1 checkpoint, which holds only its `hash`. It is looked for among the slices that the first
/// release could have given the order of `like`: to meet a memory limit, and then to share them between ranks.
pub(super) fn first_release_plan(hash: u64, like: &Plan, conjugated: &[usize], plain: Plain) -> Option<Plan> {
    let (network, path) = (like.network(), like.path());
    let element = [plain.size, plain.float.map_or(0, |float| float as usize + 1)];
    let matches = |plan: &Plan| {
        let lists = network.inputs().iter().chain(&path).map(Vec::as_slice);
        hash == hash_lists(lists.chain([network.output(), network.sizes(), plan.sliced(), conjugated, &element]))
    };

    // `like` may have been fitted to a limit already, which adds labels and puts the summed ones first.
    let literal = like.without_implied_sums().ok()?;
    let (summed, placed): (Vec<usize>, Vec<usize>) = like.sliced().iter().partition(|&&label| like.is_summed(label));
    let given =
        [like.sliced(), &summed, &placed].into_iter().flat_map(|all| (0..=all.len()).rev().map(|len| &all[..len]));
    let bounded =
        like.largest_intermediate().to_u64().and_then(|most| literal.with_sliced(&[]).ok()?.slice_to(most).ok());
    let mut seen = FxHashSet::default();
    let mut limited = Vec::new();
    for start in given.filter_map(|labels| literal.with_sliced(labels).ok()).chain(bounded) {
        let plans = std::iter::successors(Some(start), |plan| cut_finer(plan, Fineness::SingleValues, false));
        limited.extend(plans.take_while(|plan| seen.insert(plan.sliced().to_vec())));
    }
    let spread = |plan: &Plan| {
        let largest = plan.largest_intermediate().to_u64().filter(|_| plan.slices() < MOST_SPREAD.into())?;
        plan.slice_to(largest.checked_sub(1)?).ok()
    };
    let on_ranks = limited.iter().flat_map(|plan| std::iter::successors(spread(plan), spread));
    let found = limited.iter().cloned().chain(on_ranks).find(matches)?;
    like.with_sliced(found.sliced()).ok()
}
