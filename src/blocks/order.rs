//! The order of a block-sparse network.
//!
//! The first order is that of a dense network with the sections that are used. Its products are listed, which gives what
//! it really takes. That decides whether a longer search pays, and which steps are worth rotating.

use super::counting::{self, Counted};
use super::draft::Draft;
use super::network::BlockNetwork;
use super::rotations::improved;
use crate::route::products::ProductKernels;
use crate::runtime::sketch::Label;
use crate::search::{Auto, Budget, Ending, best_pairs};
use crate::{Error, Network, Result};

/// Up to so many operands, trying every order takes a few microseconds.
const MOST_TRIED: usize = 7;
/// The dense network's time can be any multiple of the blocks', so it cannot set the search's. A first search takes so
/// many seconds for each operand, which is enough for a fair order, and for each block, which planning takes anyway.
const SECONDS_PER_OPERAND: f64 = 50e-6;
const SECONDS_PER_BLOCK: f64 = 100e-9;
/// A second search takes this share of the first order's time, if that is at least so many times the first search's.
/// It takes at most so many seconds, as a dense one does.
const SEARCH_SHARE: f64 = 0.2;
const WORTH_REPEATING: f64 = 4.0;
const LONGEST_SEARCH: f64 = 10.0;

/// An order with its products.
pub(super) struct Ordered {
    /// In the form that [`Plan::from_pairs`](crate::Plan::from_pairs) takes.
    pub pairs: Vec<[usize; 2]>,
    pub draft: Draft,
    pub counted: Vec<Counted>,
}

impl Ordered {
    pub fn given(blocks: &BlockNetwork, pairs: Vec<[usize; 2]>, kernels: &ProductKernels) -> Result<Ordered> {
        let mut draft = Draft::new(blocks, &pairs, kernels.simd.lanes)?;
        counting::sort_result(blocks, &mut draft);
        let counted = counting::count(blocks, &draft, kernels)?;
        Ok(Ordered { pairs, draft, counted })
    }

    pub fn found(blocks: &BlockNetwork, kernels: &ProductKernels) -> Result<Ordered> {
        let first = match best_of_few(blocks) {
            Some(pairs) => Ordered::given(blocks, pairs, kernels)?,
            None => Ordered::searched(blocks, kernels)?,
        };
        improved(blocks, &first.draft, &first.counted)?
            .map_or(Ok(first), |pairs| Ordered::given(blocks, pairs, kernels))
    }

    fn searched(blocks: &BlockNetwork, kernels: &ProductKernels) -> Result<Ordered> {
        let network = blocks.used();
        let search = |seconds: f64| network.optimize(&Auto::default().budget(Budget::time_remaining_within(seconds)));
        let each = blocks.listings.iter().map(|listing| SECONDS_PER_OPERAND + SECONDS_PER_BLOCK * listing.count as f64);
        let spent: f64 = each.sum();
        let plan = search(spent)?;
        let first = Ordered::given(blocks, plan.pairs(), kernels);
        let repaid = match &first {
            _ if plan.report().is_some_and(|report| report.ending() == Ending::Optimal) => return first,
            Ok(first) => (SEARCH_SHARE * first.sum(|own| own.cost.seconds_alone)).min(LONGEST_SEARCH),
            Err(Error::TooMany { .. } | Error::OutOfMemory { .. }) => LONGEST_SEARCH,
            Err(_) => return first,
        };
        if first.is_ok() && repaid < WORTH_REPEATING * spent {
            return first;
        }
        let multiplications = |own: &Ordered| own.sum(|step| step.cost.multiplications);
        match (first, Ordered::given(blocks, search(repaid)?.pairs(), kernels)) {
            (Ok(first), Ok(second)) if multiplications(&first) <= multiplications(&second) => Ok(first),
            (Ok(first), Err(Error::TooMany { .. } | Error::OutOfMemory { .. })) => Ok(first),
            (_, second) => second,
        }
    }

    fn sum(&self, of_step: impl Fn(&Counted) -> f64) -> f64 {
        self.counted.iter().map(of_step).sum()
    }
}

impl BlockNetwork {
    /// The dense network without the sections that are not used.
    pub fn used(&self) -> Network {
        self.network.with(self.network.output().to_vec(), self.used_sizes.clone())
    }
}

/// The dense network's best order. `None` unless there are few operands.
fn best_of_few(blocks: &BlockNetwork) -> Option<Vec<[usize; 2]>> {
    let operands = blocks.listings.len();
    if operands <= 2 {
        return Some(vec![[0, 1]; operands - 1]);
    } else if operands > MOST_TRIED {
        return None;
    }
    let mut masks = vec![0usize; blocks.sections.len()];
    for (operand, listing) in blocks.listings.iter().enumerate() {
        listing.labels.iter().for_each(|&label| masks[label] |= 1 << operand);
    }
    let labels = masks.iter().enumerate().map(|(label, &operands)| Label {
        operands,
        size: blocks.used_sizes[label] as f64,
        is_open: blocks.network.output().contains(&label),
    });
    best_pairs(operands, &mut labels.filter(|label| label.is_open || label.operands.count_ones() > 1))
}
