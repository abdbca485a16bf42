//! Small calls, which are sketched from a parsed equation without making a network or a plan.

use std::hash::{Hash, Hasher};

use rustc_hash::{FxHashMap, FxHasher};

use super::order::Order;
use super::request::{KeptNotation, Notation, Request};
use crate::Network;
use crate::route::Context;
use crate::route::sketch::{Easel, MOST_OPERANDS, Output, Sketch, Terms};
use crate::search::best_pairs;

/// The most parsed notations that are kept, and the most bytes in one.
const MOST_PARSED: usize = 1024;
const LONGEST_NOTATION: usize = 1024;
/// The calls whose hashes are remembered. A sketch is kept only when its call comes again, since keeping it takes as
/// long as drawing it.
const REMEMBERED: usize = 4096;

/// A shape and its strides.
pub(super) type Strided<'a> = (&'a [usize], &'a [isize]);

#[derive(Default)]
pub(super) struct Small {
    /// By the hash of a notation and its operands' ranks: the network in which every label has size 2.
    parsed: FxHashMap<u64, (KeptNotation, Network)>,
    seen: Vec<u32>,
    easel: Easel,
}

impl Small {
    /// Whether a call was seen lately. From now on it was.
    pub fn has_seen(&mut self, hash: u64) -> bool {
        self.seen.resize(REMEMBERED, 0);
        let mark = (hash >> u32::BITS) as u32;
        std::mem::replace(&mut self.seen[hash as usize % REMEMBERED], mark) == mark
    }

    /// `None` if the call is wrong, or not small.
    pub fn sketch<'a>(
        &mut self,
        Request { notation, choices }: Request,
        operands: usize,
        layout: &dyn Fn(usize) -> Strided<'a>,
        given: Option<Strided>,
        context: &Context,
    ) -> Option<&Sketch> {
        (operands <= MOST_OPERANDS && choices.memory_limit.is_none() && choices.simplify != Some(true)).then_some(())?;
        let network = match notation {
            Notation::Network(network) => network,
            _ => parse(&mut self.parsed, notation, (0..operands).map(|operand| layout(operand).0.len()))?,
        };
        let has_ranks = network.inputs().iter().map(Vec::len).eq((0..operands).map(|operand| layout(operand).0.len()));
        has_ranks.then_some(())?;
        let order = (given.is_none() && choices.order != Order::RowMajor).then(|| choices.order.axes(network, layout));
        let output = match (given, &order) {
            (Some((shape, strides)), _) => Output::Given { shape, strides },
            (None, Some(order)) => Output::Ordered(order),
            (None, None) => Output::RowMajor,
        };
        let stretches = matches!(notation, Notation::Equation(_));
        let terms =
            Terms { inputs: network.inputs(), output: network.output(), labels: network.sizes().len(), stretches };
        self.easel.draw(terms, layout, output, best_pairs, context)
    }
}

fn parse<'a>(
    parsed: &'a mut FxHashMap<u64, (KeptNotation, Network)>,
    notation: Notation,
    ranks: impl Iterator<Item = usize> + Clone,
) -> Option<&'a Network> {
    (notation.bytes() + ranks.clone().sum::<usize>() <= LONGEST_NOTATION).then_some(())?;
    let mut hasher = FxHasher::default();
    notation.hash(&mut hasher);
    ranks.clone().for_each(|rank| hasher.write_usize(rank));
    let hash = hasher.finish();
    if parsed.get(&hash).is_none_or(|(kept, _)| kept.borrowed() != notation) {
        let shapes: Vec<Vec<usize>> = ranks.map(|rank| vec![2; rank]).collect();
        let network = notation.network(&shapes.iter().map(Vec::as_slice).collect::<Vec<_>>()).ok()?;
        if parsed.len() >= MOST_PARSED {
            parsed.clear();
        }
        parsed.insert(hash, (KeptNotation::new(notation), network));
    }
    parsed.get(&hash).map(|(_, network)| network)
}
