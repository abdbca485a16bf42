//! Small calls, which are sketched from a parsed equation without making a network or a plan.

use std::hash::{Hash, Hasher};

use rustc_hash::{FxHashMap, FxHasher};

use super::choices::Choices;
use super::order::Order;
use super::request::{Notation, Request};
use crate::array::{Operands, View, views};
use crate::runtime::sketch::{FindPairs, Labelling, ResultLayout, Sketch, SketchBuilder};
use crate::search::best_pairs;
use crate::{Network, Semiring};

/// The most parsed notations that are kept, and the most bytes in one.
const MOST_PARSED: usize = 1024;
const LONGEST_NOTATION: usize = 1024;
/// The calls whose hashes are remembered. A sketch is kept only when its call comes again, since keeping it takes as
/// long as drawing it.
const REMEMBERED: usize = 4096;

#[derive(Default)]
pub(super) struct Small {
    /// By the hash of a notation and its operands' ranks: the network in which every label has size 2.
    parsed: FxHashMap<u64, (Notation<'static>, Network)>,
    seen: Vec<u32>,
    builder: SketchBuilder,
}

impl Small {
    /// Whether a call was seen lately. From now on it was.
    pub fn has_seen(&mut self, hash: u64) -> bool {
        self.seen.resize(REMEMBERED, 0);
        let mark = (hash >> u32::BITS) as u32;
        std::mem::replace(&mut self.seen[hash as usize % REMEMBERED], mark) == mark
    }

    /// Draws the sketch for a call. `None` if the call is wrong, or not small.
    pub fn sketch(&mut self, request: &Request, operands: &dyn Operands, out: Option<View>) -> Option<&Sketch> {
        let Request { notation, choices, element, .. } = request;
        let settings = &choices.settings;
        let is_usual =
            settings.semiring == Semiring::SumProduct && settings.memory_limit.is_none() && settings.route.is_none();
        (is_usual && choices.simplify != Some(true) && (choices.ordering.is_none() || choices.has_order()))
            .then_some(())?;
        views(operands).chain(out).all(|view| view.reading().is_plain()).then_some(())?;
        let ranks = views(operands).map(|view| view.shape().len());
        let network = parse(&mut self.parsed, notation, ranks.clone())?;
        network.inputs().iter().map(Vec::len).eq(ranks).then_some(())?;
        let order = (out.is_none() && choices.order != Order::RowMajor).then(|| choices.order.axes(network, operands));
        let layout = match (out, &order) {
            (Some(out), _) => ResultLayout::Given { shape: out.shape(), strides: out.strides() },
            (None, Some(order)) => ResultLayout::Ordered(order),
            (None, None) => ResultLayout::RowMajor,
        };
        let stretches = matches!(notation, Notation::Equation(_)) && !choices.is_strict;
        let labelling =
            Labelling { inputs: network.inputs(), output: network.output(), labels: network.sizes().len(), stretches };
        let given = match &choices.ordering {
            Some(ordering) => Some(ordering.pairs(network)?),
            None => None,
        };
        let pairs: FindPairs = &|tensors, labels| given.clone().or_else(|| best_pairs(tensors, labels));
        self.builder.draw(labelling, operands, layout, pairs, &settings.context(*element).ok()?)
    }
}

fn parse<'a>(
    parsed: &'a mut FxHashMap<u64, (Notation<'static>, Network)>,
    notation: &Notation,
    ranks: impl Iterator<Item = usize> + Clone,
) -> Option<&'a Network> {
    (notation.bytes() + ranks.clone().sum::<usize>() <= LONGEST_NOTATION).then_some(())?;
    let mut hasher = FxHasher::default();
    notation.hash(&mut hasher);
    ranks.clone().for_each(|rank| hasher.write_usize(rank));
    let hash = hasher.finish();
    if parsed.get(&hash).is_none_or(|(kept, _)| kept != notation) {
        let shapes: Vec<Vec<usize>> = ranks.map(|rank| vec![2; rank]).collect();
        let network =
            notation.network(&shapes.iter().map(Vec::as_slice).collect::<Vec<_>>(), &Choices::default()).ok()??;
        if parsed.len() >= MOST_PARSED {
            parsed.clear();
        }
        parsed.insert(hash, (notation.kept(), network));
    }
    parsed.get(&hash).map(|(_, network)| network)
}
