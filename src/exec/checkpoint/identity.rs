//! The hashes by which a checkpoint, or another rank, knows its job.

use rustc_hash::FxHashSet;
use xxhash_rust::xxh3::Xxh3;

use crate::kernel::Float;
use crate::passes::each_run;
use crate::search::slicing::{Fineness, cut_finer};
use crate::{ArrayLike, Network, Plan, Result, Semiring};

/// The first release gave ranks eight slices each. No job had more ranks than would take this many.
const MOST_SPREAD: usize = 1 << 20;

fn hash_lists<'a>(lists: impl Iterator<Item = &'a [usize]>) -> u64 {
    let mut hash = Xxh3::new();
    for list in lists {
        [list.len()].iter().chain(list).for_each(|&item| hash.update(&(item as u64).to_le_bytes()));
    }
    hash.digest()
}

fn flags(conjugated: &[bool]) -> Vec<usize> {
    conjugated.iter().map(|&yes| yes.into()).collect()
}

/// The type's name without its paths, which compilers and versions of other crates change: `Complex<i32>`.
fn element_name<T>() -> String {
    let words = std::any::type_name::<T>().split_inclusive(['<', '>', ',', '(', ')', '[', ']', ';']);
    words.filter_map(|word| word.trim().rsplit("::").next()).collect()
}

/// The network and the element type.
pub(in crate::exec) fn hash_job<T>(network: &Network) -> u64 {
    let name: Vec<usize> = element_name::<T>().bytes().map(usize::from).collect();
    let rest = [network.output(), network.sizes(), &name, &[size_of::<T>()]];
    hash_lists(network.inputs().iter().map(Vec::as_slice).chain(rest))
}

/// The operands' elements in row-major order, whatever their strides.
pub(in crate::exec) fn hash_elements<T>(operands: &[impl ArrayLike<T>], bytes: fn(&[T]) -> &[u8]) -> Result<u64> {
    let mut hash = Xxh3::new();
    for operand in operands {
        each_run(&operand.dynamic_view(), |run| hash.update(bytes(run)))?;
    }
    Ok(hash.digest())
}

/// The hash of the elements, joined with which operands are conjugated.
pub(in crate::exec) fn hash_operands(elements: u64, conjugated: &[bool]) -> u64 {
    elements ^ hash_lists([&flags(conjugated)[..]].into_iter())
}

/// What joins that hash for another semiring or a stripped exponent. It is zero without them.
pub(in crate::exec) fn hash_arithmetic(semiring: Semiring, is_stripped: bool) -> u64 {
    let name = if is_stripped { "stripped" } else { semiring.name() };
    if name == Semiring::SumProduct.name() { 0 } else { xxhash_rust::xxh3::xxh3_64(name.as_bytes()) }
}

/// The plan of a version 1 checkpoint, which holds only its `hash`. It is looked for among the slices that the first
/// release could have given the order of `like`: to meet a memory limit, and then to share them between ranks.
pub(super) fn first_release_plan<T: 'static>(hash: u64, like: &Plan, conjugated: &[bool]) -> Option<Plan> {
    let (network, path, conjugated) = (like.network(), like.path(), flags(conjugated));
    let element = [size_of::<T>(), Float::of::<T>().map_or(0, |float| float as usize + 1)];
    let matches = |plan: &Plan| {
        let lists = network.inputs().iter().chain(&path).map(Vec::as_slice);
        hash == hash_lists(lists.chain([network.output(), network.sizes(), plan.sliced(), &conjugated, &element]))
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
