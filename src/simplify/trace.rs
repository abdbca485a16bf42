//! What the rules did to the labels. Backwards, it takes the indices of the smaller network to those of the original.

use crate::Result;
use crate::array::Array;
use crate::cancel::unless_interrupted;
use crate::route::walk::{Change, Factor, Move, Walk, Walkers};

/// What an event and each of its tensors take besides their elements.
const LIST_BYTES: u64 = 300;

/// An array of `f64` in the network's semiring, with a label for each axis.
pub(super) struct Labelled {
    pub array: Array,
    pub labels: Vec<usize>,
}

#[allow(clippy::large_enum_variant, reason = "most events are sums")]
pub(super) enum Event {
    /// The value `v` of the label `new` stands for `values[v]` of `old`. The two may be one label.
    Substituted { old: usize, new: usize, values: Vec<usize> },
    /// A label was summed over the product of one or two tensors.
    Summed { label: usize, first: Labelled, second: Option<Labelled> },
    /// Nothing depended on a label any more.
    Freed { label: usize, size: usize },
}

impl Labelled {
    fn factor(&self) -> Factor<'_> {
        Factor { view: self.array.view(), labels: self.labels.clone(), change: Change::Nothing }
    }
}

impl Event {
    fn as_move(&self) -> Option<Move<'_>> {
        let Event::Summed { label, first, second } = self else { return None };
        Some(Move { first: first.factor(), second: second.as_ref().map(Labelled::factor), summed: vec![*label] })
    }
}

#[derive(Default)]
pub(crate) struct Trace {
    events: Vec<Event>,
    bytes: u64,
}

impl Trace {
    pub(super) fn push(&mut self, event: Event) {
        self.bytes += LIST_BYTES;
        self.bytes += match &event {
            Event::Substituted { values, .. } => size_of_val(&values[..]) as u64,
            Event::Summed { first, second, .. } => {
                second.iter().chain([first]).map(|own| LIST_BYTES + own.array.bytes()).sum()
            }
            Event::Freed { .. } => 0,
        };
        self.events.push(event);
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// The walkers must have their indices in the smaller network, under the original's numbers for its labels.
    pub fn carry_back(&self, walk: Walk, walkers: &mut Walkers) -> Result<()> {
        let are_sums = |a: &Event, b: &Event| matches!((a, b), (Event::Summed { .. }, Event::Summed { .. }));
        for (number, events) in self.events.chunk_by(are_sums).rev().enumerate() {
            unless_interrupted()?;
            let walk = walk.part(number);
            match &events[0] {
                Event::Substituted { old, new, values } => walkers.follow(*old, *new, values),
                Event::Summed { .. } => walk.take(&mut events.iter().rev().filter_map(Event::as_move), walkers)?,
                &Event::Freed { label, size } => {
                    let indices = walkers.column_mut(label).iter_mut().enumerate().filter(|_| walk.draws());
                    indices.for_each(|(walker, index)| *index = walk.dice.below(walker, size));
                }
            }
        }
        Ok(())
    }
}
