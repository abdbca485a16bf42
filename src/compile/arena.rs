//! Where each intermediate lies.
//!
//! For a tree, an arena is two stacks that grow towards each other. A step's result goes on one and its inputs are on
//! the other, so neither has holes, and the arena is exactly as large as the most that is alive at one time. Where
//! tensors have several readers or steps run concurrent, each takes the smallest gap that holds it.

use std::ops::Range;

use super::schedule::Schedule;
use super::target::Target;
use crate::platform::memory::ALIGN;
use crate::runtime::Place;

/// Hands out parts of one arena.
#[derive(Default)]
struct Space {
    heights: [usize; 2],
    /// `None` for stacks. Otherwise only the first is used, and these are its gaps, ascending.
    gaps: Option<Vec<Range<usize>>>,
    peak: usize,
}

impl Space {
    fn take(&mut self, side: usize, bytes: usize) -> usize {
        let fitting = self.gaps.iter_mut().flatten().filter(|gap| gap.len() >= bytes);
        let start = fitting.min_by_key(|gap| gap.len()).map_or(&mut self.heights[side], |gap| &mut gap.start);
        let taken = std::mem::replace(start, *start + bytes);
        self.peak = self.peak.max(self.heights[0] + self.heights[1]);
        taken
    }

    fn give_back(&mut self, side: usize, mut part: Range<usize>) {
        let Some(gaps) = &mut self.gaps else { return self.heights[side] -= part.len() };
        gaps.retain(|gap| {
            let touches = gap.end == part.start || gap.start == part.end;
            if touches {
                part = gap.start.min(part.start)..gap.end.max(part.end);
            }
            !touches && !gap.is_empty()
        });
        if part.end == self.heights[0] {
            self.heights[0] = part.start;
        } else {
            gaps.insert(gaps.partition_point(|gap| gap.start < part.start), part);
        }
    }

    /// The second stack grows down from the end.
    fn start(&self, side: usize, part: Range<usize>) -> usize {
        if side == 0 { part.start } else { self.peak - part.end }
    }
}

pub(super) struct Arena {
    pub places: Vec<Place>,
    pub shared_bytes: usize,
    pub local_bytes: usize,
}

impl Arena {
    /// The bytes of the shared arena and of every thread's own.
    pub fn bytes(&self, threads: usize) -> u64 {
        self.shared_bytes as u64 + threads as u64 * self.local_bytes as u64
    }

    pub fn new(target: &Target, schedule: &Schedule) -> Arena {
        let (graph, is_tree) = (&target.graph, target.graph.is_tree() && !schedule.has_placements());
        let mut sides = vec![0; graph.tensors()];
        for &tensor in schedule.order.iter().rev().skip(1).filter(|_| is_tree) {
            let parent = schedule.parent[tensor];
            let reader = if schedule.is_local(tensor) { parent } else { schedule.top[parent].unwrap_or(parent) };
            sides[tensor] = 1 - sides[reader];
        }

        let [mut shared, mut local] = [(); 2].map(|()| Space { gaps: (!is_tree).then(Vec::new), ..Space::default() });
        let (is_kept, mut kept, mut parts) = (schedule.kept(target), Space::default(), vec![0..0; sides.len()]);
        let mut unread: Vec<usize> = (0..sides.len()).map(|tensor| graph.readers(tensor)).collect();
        let mut is_freed = |tensor: usize| {
            unread[tensor] -= 1;
            unread[tensor] == 0 && graph.is_intermediate(tensor) && !is_kept[tensor]
        };
        for stage in &schedule.groups() {
            for &tensor in stage {
                if graph.is_intermediate(tensor) {
                    let bytes = (target.bytes(tensor, schedule.stored_tile(tensor)) as usize).next_multiple_of(ALIGN);
                    let start = match () {
                        _ if schedule.is_local(tensor) => local.take(sides[tensor], bytes),
                        _ if is_kept[tensor] => kept.take(0, bytes),
                        _ => shared.take(sides[tensor], bytes),
                    };
                    parts[tensor] = start..start + bytes;
                }
                for child in graph.children(tensor).filter(|&child| schedule.is_local(child) && is_freed(child)) {
                    local.give_back(sides[child], parts[child].clone());
                }
            }
            let inputs = stage.iter().flat_map(|&tensor| graph.children(tensor));
            for input in inputs.filter(|&input| !schedule.is_local(input) && is_freed(input)) {
                shared.give_back(sides[input], parts[input].clone());
            }
        }

        let place = |(tensor, part): (usize, Range<usize>)| match (graph.leaf(tensor), graph.write(tensor)) {
            (Some(leaf), _) => Place::Operand(leaf),
            (_, Some(write)) => Place::Output(write),
            _ if schedule.is_local(tensor) => Place::Local(local.start(sides[tensor], part)),
            _ if is_kept[tensor] => Place::Arena(shared.peak + part.start),
            _ => Place::Arena(shared.start(sides[tensor], part)),
        };
        let places = parts.into_iter().enumerate().map(place).collect();
        Arena { places, shared_bytes: shared.peak + kept.peak, local_bytes: local.peak }
    }
}
