//! The exhaustive search: dynamic programming over connected subnetworks under a rising cost cap
//! (Netcon; Pfeifer, Haegeman and Verstraete, 2014).
//!
//! A good order from annealing bounds the cap, and is the answer if the budget runs out. A subnetwork is dropped when
//! its cost, with a lower bound for the steps still to come, passes the cap.

use rustc_hash::FxHashMap;

use super::control::Meter;
use super::forest::{Forest, Hypergraph, Pairs};
use super::objective::Objective;
use super::{Budget, Control, Ending, Optimizer, anneal, controls, subset};
use crate::platform::Arrange;
use crate::{Network, Plan, Result};

/// Costs are floats, so "no more than" allows this much.
const ROUNDING: f64 = 1.0 + 1e-12;

/// Finds a proven optimum. The time grows exponentially: a few dozen operands is the most in practice.
///
/// One evaluation is the cost of joining two subnetworks. There is no budget by default. If the budget or the memory
/// runs out, or the network has more than 1,024 operands or labels, it returns a good order, and the plan's
/// [report](Plan::report) says why that is not proven.
///
/// ```
/// use einloom::search::{Ending, Exhaustive};
///
/// let plan = einloom::generate::lattice(&[4, 4], 2)?.optimize(&Exhaustive::default())?;
/// assert_eq!(plan.multiplications().to_u64(), Some(580));
/// assert_eq!(plan.report().map(|report| report.ending()), Some(Ending::Optimal));
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Exhaustive {
    control: Control,
    outer_products: bool,
    memory_limit: u64,
}

controls!(Exhaustive);

impl Default for Exhaustive {
    fn default() -> Self {
        Exhaustive { control: Control::default(), outer_products: false, memory_limit: 2 << 30 }
    }
}

impl Exhaustive {
    /// Whether the proof covers orders that contract tensors with no label in common. By default it does not, which is
    /// much faster; disconnected parts are then joined last.
    pub fn outer_products(self, outer_products: bool) -> Self {
        Exhaustive { outer_products, ..self }
    }

    /// The most bytes for its tables. The default is 2 GiB.
    pub fn memory_limit(self, bytes: u64) -> Self {
        Exhaustive { memory_limit: bytes, ..self }
    }

    /// The best tree of one part that costs no more than `bound`, if there is one.
    fn solve(&self, graph: &Hypergraph, bound: f64, meter: &mut Meter) -> std::result::Result<Option<Pairs>, Ending> {
        match graph.sets.len().max(graph.weights.len()).div_ceil(64) {
            _ if !bound.is_finite() => Err(Ending::OutOfMemory),
            0..=1 => SubsetTables::<1>::solve(self, graph, bound, meter),
            2 => SubsetTables::<2>::solve(self, graph, bound, meter),
            3..=4 => SubsetTables::<4>::solve(self, graph, bound, meter),
            5..=16 => SubsetTables::<16>::solve(self, graph, bound, meter),
            _ => Err(Ending::OutOfMemory),
        }
    }

    fn prove<'a>(
        &self,
        graph: &'a Hypergraph,
        bound: f64,
        meter: &mut Meter,
    ) -> std::result::Result<Option<Forest<'a>>, Ending> {
        let mut forest = Forest::new(graph);
        let parts = if self.outer_products { vec![forest.living()] } else { super::starts::components(graph) };
        for part in parts.into_iter().filter(|part| part.len() > 1) {
            let Some(pairs) = self.solve(&forest.rest(&part), bound, meter)? else { return Ok(None) };
            forest.graft(part, &pairs);
        }
        // Parts with no labels left can be joined in any order, and first.
        let scalars: Vec<usize> = forest.living().into_iter().filter(|&part| forest.sets[part].is_empty()).collect();
        forest.join(scalars.into_iter());
        let parts = forest.living();
        let pairs = subset::solve(&forest.rest(&parts), &Objective::default()).ok_or(Ending::OutOfMemory)?;
        forest.graft(parts, &pairs);
        Ok(Some(forest))
    }
}

impl Optimizer for Exhaustive {
    fn optimize(&self, network: &Network) -> Result<Plan> {
        let (graph, objective) = (Hypergraph::new(network), Objective::default());
        let mut meter = self.control.meter(Budget::UNLIMITED);
        let mut best = anneal::quick(&graph, &self.control, &meter);
        let bound = best.score(&objective).cost;
        meter.improve(bound);
        let proof = self.prove(&graph, bound.exp2(), &mut meter);
        let ending = proof.as_ref().err().copied().unwrap_or(Ending::Optimal);
        // Where annealing found an outer product that helps, its order beats all that the proof covers.
        if let Some(proven) = proof.ok().flatten().filter(|proven| proven.score(&objective).cost <= bound + 1e-12) {
            meter.improve(proven.score(&objective).cost);
            best = proven;
        }
        Ok(meter.finish(Plan::from_pairs(network, &best.pairs)?, ending, None))
    }
}

type Bits<const W: usize> = [u64; W];

fn bits<const W: usize>(members: impl IntoIterator<Item = usize>) -> Bits<W> {
    let mut bits = [0; W];
    members.into_iter().for_each(|member| bits[member / 64] |= 1 << (member % 64));
    bits
}

fn members<const W: usize>(bits: Bits<W>) -> impl Iterator<Item = usize> {
    (0..W).flat_map(move |word| {
        let rest = std::iter::successors(Some(bits[word]), |rest| Some(rest & rest.wrapping_sub(1)));
        rest.take_while(|&rest| rest != 0).map(move |rest| 64 * word + rest.trailing_zeros() as usize)
    })
}

fn meet<const W: usize>(a: &Bits<W>, b: &Bits<W>) -> bool {
    (0..W).fold(0, |any, word| any | a[word] & b[word]) != 0
}

/// A subnetwork with its cheapest tree.
#[derive(Clone, Copy)]
struct Entry<const W: usize> {
    tensors: Bits<W>,
    labels: Bits<W>,
    cost: f64,
    size: f64,
    /// The tensors under its left child.
    left: Bits<W>,
}

struct SubsetTables<'a, const W: usize> {
    graph: &'a Hypergraph,
    outer_products: bool,
    sizes: Vec<f64>,
    /// The tensors that have each label.
    holders: Vec<Bits<W>>,
    /// The least that any step costs.
    least_step: f64,
    /// The subnetworks of each number of tensors, cheapest first.
    levels: Vec<Vec<Entry<W>>>,
}

impl<'a, const W: usize> SubsetTables<'a, W> {
    fn solve(
        options: &Exhaustive,
        graph: &'a Hypergraph,
        bound: f64,
        meter: &mut Meter,
    ) -> std::result::Result<Option<Pairs>, Ending> {
        let sizes: Vec<f64> = graph.weights.iter().map(|weight| weight.exp2().round()).collect();
        let leaf = |(tensor, set): (usize, &Vec<usize>)| {
            let size = set.iter().map(|&label| sizes[label]).product();
            Entry { tensors: bits([tensor]), labels: bits(set.iter().copied()), cost: 0.0, size, left: [0; W] }
        };
        let leaves: Vec<Entry<W>> = graph.sets.iter().enumerate().map(leaf).collect();
        let smallest = sizes.iter().copied().fold(f64::INFINITY, f64::min);
        let least_step = if options.outer_products { 1.0 } else { smallest };
        let floor = leaves.iter().map(|leaf| leaf.size).fold(least_step, f64::max);
        let holders = graph.holders().into_iter().map(bits).collect();
        let mut tables = SubsetTables {
            graph,
            outer_products: options.outer_products,
            sizes,
            holders,
            least_step,
            levels: vec![Vec::new(), leaves],
        };

        let factor = smallest.clamp(2.0, 10.0);
        let rises = ((bound / floor).ln() / factor.ln()).max(0.0) as i32;
        for cap in (0..=rises).rev().map(|rise| bound / factor.powi(rise) * ROUNDING) {
            tables.levels.truncate(2);
            let mut room = options.memory_limit as usize / (3 * size_of::<Entry<W>>());
            for count in 2..=graph.sets.len() {
                let level = tables.level(count, cap, room, meter)?;
                room -= level.len();
                tables.levels.push(level);
            }
            if !tables.levels[graph.sets.len()].is_empty() {
                return Ok(Some(tables.tree()));
            }
        }
        Ok(None)
    }

    /// The subnetworks of `count` tensors that can be in a tree of cost `cap`.
    fn level(
        &self,
        count: usize,
        cap: f64,
        room: usize,
        meter: &mut Meter,
    ) -> std::result::Result<Vec<Entry<W>>, Ending> {
        let steps_left = (self.graph.sets.len() - count) as f64;
        let cap = cap - (steps_left - 1.0).max(0.0) * self.least_step;
        let (mut entries, mut places): (Vec<Entry<W>>, FxHashMap<Bits<W>, usize>) = Default::default();
        for fewer in 1..=count / 2 {
            let [few, many] = [fewer, count - fewer].map(|count| &self.levels[count]);
            let index = Index::new(many, self.graph.sets.len());
            for (at, a) in few.iter().enumerate() {
                let affordable = many.partition_point(|b| a.cost + b.cost + a.size <= cap);
                let end = if 2 * fewer == count { affordable.min(at) } else { affordable };
                let near = members(a.labels).fold([0; W], |near: Bits<W>, label| {
                    std::array::from_fn(|word| near[word] | self.holders[label][word] & !a.tensors[word])
                });
                meter.spend(0, 20.0 + end as f64 / 16.0);
                for b in index.partners(a.tensors, (!self.outer_products).then_some(near), end).map(|at| &many[at]) {
                    if meter.is_over() {
                        return Err(Ending::OutOfBudget);
                    }
                    meter.spend(1, 20.0);
                    let made = self.join(a, b);
                    if made.cost + made.size * steps_left.min(1.0) > cap {
                        continue;
                    }
                    let place = *places.entry(made.tensors).or_insert(entries.len());
                    match entries.get_mut(place) {
                        Some(old) if made.cost < old.cost => *old = made,
                        Some(_) => {}
                        None if place < room => entries.push(made),
                        None => return Err(Ending::OutOfMemory),
                    }
                }
                if end > 4096 && meter.is_over() {
                    return Err(Ending::OutOfBudget);
                }
            }
        }
        entries.arrange_by(|a, b| a.cost.total_cmp(&b.cost));
        Ok(entries)
    }

    fn join(&self, a: &Entry<W>, b: &Entry<W>) -> Entry<W> {
        let tensors: Bits<W> = std::array::from_fn(|word| a.tensors[word] | b.tensors[word]);
        let mut labels: Bits<W> = std::array::from_fn(|word| a.labels[word] | b.labels[word]);
        let (outside, mut shared, mut summed) = (tensors.map(|word| !word), 1.0, 1.0);
        for label in members::<W>(std::array::from_fn(|word| a.labels[word] & b.labels[word])) {
            shared *= self.sizes[label];
            if !self.graph.open[label] && !meet(&self.holders[label], &outside) {
                summed *= self.sizes[label];
                labels[label / 64] ^= 1 << (label % 64);
            }
        }
        let step = a.size / shared * b.size;
        Entry { tensors, labels, cost: a.cost + b.cost + step, size: step / summed, left: a.tensors }
    }

    fn tree(&self) -> Pairs {
        let leaves = self.graph.sets.len();
        let mut sets = vec![self.levels[leaves][0].tensors];
        let mut pairs = Vec::new();
        // Steps are found from the root down, so they are numbered from the last.
        while let Some(&set) = sets.get(pairs.len()) {
            let level = &self.levels[members(set).count()];
            let left =
                level.iter().find(|entry| entry.tensors == set).expect("a child was tabled before its parent").left;
            pairs.push([left, std::array::from_fn(|word| set[word] ^ left[word])].map(|child| {
                if let [leaf] = members(child).take(2).collect::<Vec<_>>()[..] {
                    return leaf;
                }
                sets.push(child);
                2 * leaves - 1 - sets.len()
            }));
        }
        pairs.reverse();
        pairs
    }
}

/// For each tensor, a bit for each entry of a level that has it. It tests 64 entries at a time.
struct Index {
    tensors: usize,
    /// For each 64 entries, a word for each tensor.
    words: Vec<u64>,
}

impl Index {
    fn new<const W: usize>(level: &[Entry<W>], tensors: usize) -> Index {
        let mut words = vec![0; level.len().div_ceil(64) * tensors];
        for (at, entry) in level.iter().enumerate() {
            members(entry.tensors).for_each(|tensor| words[at / 64 * tensors + tensor] |= 1 << (at % 64));
        }
        Index { tensors, words }
    }

    /// The entries before `end` with none of the tensors `taken`, and with one of those `near`.
    fn partners<const W: usize>(
        &self,
        taken: Bits<W>,
        near: Option<Bits<W>>,
        end: usize,
    ) -> impl Iterator<Item = usize> {
        let blocks = self.words.chunks(self.tensors).take(end.div_ceil(64)).enumerate();
        let found = blocks.flat_map(move |(block, words)| {
            let any = |tensors: Bits<W>| members(tensors).fold(0, |any, tensor| any | words[tensor]);
            let free = !any(taken);
            members([if free == 0 { 0 } else { free & near.map_or(!0, any) }]).map(move |at| 64 * block + at)
        });
        found.take_while(move |&at| at < end)
    }
}
