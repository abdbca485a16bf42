//! Which steps run together, and in what order.
//!
//! The graph runs depth first, a step at a time, with four exceptions:
//! - A *band* is a connected set of steps that share a label. It runs whole for one tile of that label at a time, so
//!   its intermediates stay in the cache, and threads take different tiles.
//! - Subtrees whose steps are too small to share run side by side, before all else.
//! - Subtrees that no sliced label touches run once, before the slices.
//! - Other short steps that do not depend on each other run *concurrently*.

use super::target::{LabelTile, Target};
use crate::platform::Arrange;
use crate::route::work::core_bytes;

/// The bytes that results of subtrees run side by side may take.
const EARLY_BYTES: f64 = 1024.0 * 1024.0;
/// A step with fewer terms than this gains little from a second thread.
const SMALL_STEP: f64 = 4e5;
/// A step's fixed cost, in terms.
const STEP_TERMS: f64 = 1500.0;
/// The most labels tried for bands.
const BANDS: usize = 16;

/// When a step runs.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Phase {
    /// Once, before the slices.
    Setup,
    /// In each slice, before the others, as one of the tasks of a single stage.
    Early,
    Main,
}

/// Where a step runs that is concurrent of others.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Placement {
    pub stage: usize,
    pub thread: usize,
}

#[derive(Clone)]
pub(super) struct Schedule {
    /// The tensors that steps make, depth first.
    pub order: Vec<usize>,
    /// For each tensor, the one whose step reads it first.
    pub parent: Vec<usize>,
    /// Whether no other step does, and that one calls its labels by their own names.
    is_sole: Vec<bool>,
    pub phase: Vec<Phase>,
    /// For each tensor made in a band or an early subtree, the last tensor of it.
    pub top: Vec<Option<usize>>,
    pub tile: Vec<LabelTile>,
    /// Both are empty unless some steps run concurrent. The second says whether only its own thread reads such a tensor.
    placements: Vec<Option<Placement>>,
    stays: Vec<bool>,
    /// The bytes that one slice touches.
    pub bytes: f64,
}

impl Schedule {
    /// A step at a time.
    pub fn new(target: &Target) -> Schedule {
        let (graph, tensors) = (&target.graph, target.graph.tensors());
        let (order, mut parent, mut is_sole) = (graph.order(), vec![usize::MAX; tensors], vec![false; tensors]);
        for &tensor in order.iter().rev() {
            for read in graph.reads(tensor) {
                parent[read.tensor] = tensor;
                is_sole[read.tensor] = graph.readers(read.tensor) == 1 && read.renaming.is_none();
            }
        }
        target.lasting.iter().for_each(|&tensor| is_sole[tensor] = false);
        let (phase, top, tile) = (vec![Phase::Main; tensors], vec![None; tensors], vec![None; tensors]);
        let arrays = (0..tensors).filter(|&tensor| !graph.is_intermediate(tensor));
        let bytes = arrays.map(|tensor| target.bytes(tensor, None)).sum::<f64>() + target.peak_bytes();
        let mut schedule =
            Schedule { order, parent, is_sole, phase, top, tile, placements: Vec::new(), stays: Vec::new(), bytes };
        if !graph.sliced().is_empty() {
            schedule.hoist_invariants(target);
        }
        schedule
    }

    /// The schedule with its steps in another order, and some of them concurrent.
    pub fn with_placements(&self, target: &Target, order: Vec<usize>, placements: Vec<Option<Placement>>) -> Schedule {
        let graph = &target.graph;
        let mut stays: Vec<bool> =
            (0..placements.len()).map(|tensor| placements[tensor].is_some() && graph.is_intermediate(tensor)).collect();
        for &tensor in &order {
            graph.children(tensor).for_each(|child| stays[child] &= placements[child] == placements[tensor]);
        }
        target.lasting.iter().for_each(|&tensor| stays[tensor] = false);
        Schedule { order, placements, stays, ..self.clone() }
    }

    pub fn placement(&self, tensor: usize) -> Option<Placement> {
        self.placements.get(tensor).copied().flatten()
    }

    /// Whether its steps may run in another order than depth first.
    pub fn has_placements(&self) -> bool {
        !self.placements.is_empty()
    }

    /// Whether one thread runs the step, while others run other steps or tiles.
    pub fn is_task(&self, tensor: usize) -> bool {
        self.top[tensor].is_some() || self.placement(tensor).is_some()
    }

    /// The tensors in the order that they are made, those of a band, an early subtree or a stage concurrent together.
    pub fn groups(&self) -> Vec<Vec<usize>> {
        let mut members = vec![Vec::new(); self.parent.len()];
        self.order.iter().for_each(|&tensor| members[self.top[tensor].unwrap_or(tensor)].push(tensor));
        let mut groups: Vec<_> = self.order.iter().map(|&top| std::mem::take(&mut members[top])).collect();
        groups.retain(|group| !group.is_empty());
        groups.dedup_by(|later, earlier| {
            let [own, other] =
                [later[0], earlier[0]].map(|tensor| self.placement(tensor).map(|placement| placement.stage));
            (own.is_some() && own == other).then(|| earlier.append(later)).is_some()
        });
        groups.arrange_by_key(|group| self.phase[group[0]] as usize);
        groups
    }

    /// Whether a tensor lives only in the arena of the thread that makes it.
    pub fn is_local(&self, tensor: usize) -> bool {
        self.top[tensor].is_some_and(|top| top != tensor) || self.stays.get(tensor) == Some(&true)
    }

    /// The part of a tensor that is stored at one time.
    pub fn stored_tile(&self, tensor: usize) -> LabelTile {
        self.tile[tensor].filter(|_| self.is_local(tensor))
    }

    /// For each tensor, whether it waits for a later phase, or outlasts the run.
    pub fn kept(&self, target: &Target) -> Vec<bool> {
        let (graph, mut kept) = (&target.graph, vec![false; self.parent.len()]);
        target.lasting.iter().for_each(|&tensor| kept[tensor] = true);
        for &tensor in &self.order {
            graph.children(tensor).for_each(|child| kept[child] |= self.phase[child] != self.phase[tensor]);
        }
        kept
    }

    /// The work of each subtree's main steps, in terms.
    fn subtree_terms(&self, target: &Target) -> Vec<f64> {
        let mut terms = vec![0.0; self.parent.len()];
        for &tensor in self.order.iter().filter(|&&tensor| self.phase[tensor] == Phase::Main) {
            let below: f64 = target
                .graph
                .children(tensor)
                .filter(|&child| self.parent[child] == tensor)
                .map(|child| terms[child])
                .sum();
            terms[tensor] = below + target.terms(tensor) + STEP_TERMS;
        }
        terms
    }

    /// Moves the subtrees under `tops` to another phase, those first that have most work for their bytes.
    fn hoist(&mut self, target: &Target, mut tops: Vec<usize>, phase: Phase, mut room: f64) {
        let terms = self.subtree_terms(target);
        let worth = |top: usize| terms[top] / target.bytes(top, None);
        tops.arrange_by(|&a, &b| worth(b).total_cmp(&worth(a)));
        for top in tops {
            let bytes = target.bytes(top, None).max(64.0);
            if bytes > room {
                continue;
            }
            room -= bytes;
            let mut stack = vec![top];
            while let Some(tensor) = stack.pop() {
                if target.graph.leaf(tensor).is_none() && self.phase[tensor] == Phase::Main {
                    self.phase[tensor] = phase;
                    self.top[tensor] = (phase == Phase::Early).then_some(top);
                    stack.extend(target.graph.children(tensor));
                }
            }
        }
    }

    /// The largest subtrees, short of any write, that have only tensors of which `holds`. All but their tops
    /// are such that `is_below`.
    fn subtrees(&self, target: &Target, holds: impl Fn(usize) -> bool, is_below: impl Fn(usize) -> bool) -> Vec<usize> {
        let graph = &target.graph;
        let (mut whole, mut is_top) = (Vec::new(), vec![false; graph.tensors()]);
        for tensor in 0..graph.tensors() {
            let has_children = graph.children(tensor).all(|child| whole[child] && is_below(child));
            whole.push(graph.write(tensor).is_none() && holds(tensor) && has_children);
            graph.children(tensor).for_each(|child| is_top[child] |= whole[child] && !whole[tensor]);
        }
        self.order.iter().copied().filter(|&tensor| is_top[tensor]).collect()
    }

    fn hoist_invariants(&mut self, target: &Target) {
        let graph = &target.graph;
        let is_whole = |&label: &usize| graph.sizes()[label] == graph.whole_sizes()[label];
        let tops = self.subtrees(target, |tensor| graph.labels_of(tensor).iter().all(is_whole), |_| true);
        self.hoist(target, tops, Phase::Setup, target.spare_bytes);
    }

    /// The schedule with small subtrees side by side, if there are several.
    pub fn with_early_subtrees(&self, target: &Target) -> Option<Schedule> {
        let terms = self.subtree_terms(target);
        let small = |tensor: usize| {
            target.graph.leaf(tensor).is_some()
                || (self.top[tensor].is_none() && target.terms(tensor) < SMALL_STEP && target.bytes(tensor, None) < 1e5)
        };
        // No subtree may be more than one thread's share of them all.
        let mut most = f64::INFINITY;
        let mut tops = Vec::new();
        for _ in 0..8 {
            let is_below = |tensor: usize| self.is_sole[tensor] || target.graph.leaf(tensor).is_some();
            tops = self.subtrees(target, |tensor| small(tensor) && terms[tensor] <= most, is_below);
            tops.retain(|&top| self.phase[top] == Phase::Main);
            let share = 1.3 * tops.iter().map(|&top| terms[top]).sum::<f64>() / target.context.threads.count() as f64;
            let largest = tops.iter().map(|&top| terms[top]).fold(0.0, f64::max);
            if largest <= share {
                break;
            }
            most = share.max(0.7 * largest);
        }
        let mut schedule = self.clone();
        (tops.len() > 1).then(|| {
            schedule.hoist(target, tops, Phase::Early, EARLY_BYTES);
            schedule
        })
    }

    /// The schedule with bands whose largest intermediate has about `tile_bytes` bytes in a tile, if there are any.
    pub fn with_bands(&self, target: &Target, tile_bytes: f64) -> Option<Schedule> {
        let graph = &target.graph;
        let mut schedule = self.clone();
        let mut tried = vec![false; graph.sizes().len()];
        for _ in 0..BANDS {
            let is_free = |tensor: usize| schedule.top[tensor].is_none() && schedule.phase[tensor] == Phase::Main;
            // A label saves the traffic of each tensor that has it and whose reader keeps it.
            let mut saved = vec![0.0; tried.len()];
            for &tensor in self.order.iter().filter(|&&t| self.is_sole[t] && is_free(t) && is_free(self.parent[t])) {
                let bytes = target.bytes(tensor, None);
                let kept = crate::network::union(graph.labels_of(tensor), graph.labels_of(self.parent[tensor]));
                for (label, _) in kept.filter(|&(label, both)| both && !tried[label] && graph.sizes()[label] >= 4) {
                    saved[label] +=
                        bytes * (1.0 - (tile_bytes / bytes).max(1.0 / graph.sizes()[label] as f64)).max(0.0);
                }
            }
            let Some(label) = (0..saved.len()).rev().max_by(|&a, &b| saved[a].total_cmp(&saved[b])) else { break };
            if saved[label] < core_bytes(&target.context.caches) / 2.0 {
                break;
            }
            tried[label] = true;
            let steps: Vec<usize> =
                self.order.iter().copied().filter(|&t| is_free(t) && graph.has_label(t, label)).collect();
            schedule.add_bands(target, label, &steps, tile_bytes);
        }
        (schedule.top != self.top).then_some(schedule)
    }

    fn add_bands(&mut self, target: &Target, label: usize, steps: &[usize], tile_bytes: f64) {
        let (graph, threads) = (&target.graph, target.context.threads.count());
        let (len, lanes) = (graph.sizes()[label], target.context.kernels.lanes());
        let inner = steps.iter().filter(|&&tensor| graph.write(tensor).is_none());
        let largest = inner.map(|&tensor| target.bytes(tensor, None)).fold(0.0, f64::max);
        let tiles = ((largest / tile_bytes).ceil() as usize).max(1).next_multiple_of(threads);
        let part = match len.div_ceil(tiles) {
            part if part > 2 * lanes => part.next_multiple_of(lanes),
            part => part,
        };
        let tile = Some((label, part));
        // An input without the label is read again for each tile, which enough arithmetic must repay.
        let repays = |tensor: usize| {
            let again = graph.reads(tensor).iter().filter(|read| graph.place_read(read, label).is_none());
            let bytes: f64 = again.map(|read| target.bytes(read.tensor, None)).sum();
            let terms = target.terms(tensor) * part as f64 / len as f64;
            bytes <= tile_bytes / 4.0 || terms * target.size() as f64 >= 48.0 * bytes
        };
        let steps: Vec<usize> = steps.iter().copied().filter(|&tensor| part < len && repays(tensor)).collect();
        for &tensor in steps.iter().rev() {
            let joins = self.is_sole[tensor] && self.tile[self.parent[tensor]] == tile;
            (self.top[tensor], self.tile[tensor]) =
                (if joins { self.top[self.parent[tensor]] } else { Some(tensor) }, tile);
        }
        for &tensor in &steps {
            if !self.is_local(tensor) && !graph.children(tensor).any(|child| self.is_local(child)) {
                (self.top[tensor], self.tile[tensor]) = (None, None);
            }
        }
    }
}
