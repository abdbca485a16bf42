//! Where each intermediate lies.
//!
//! An arena is two stacks that grow towards each other. A step's result goes on one and its inputs are on the other,
//! so neither has holes, and the arena is exactly as large as the most that is alive at one time.

use super::schedule::Schedule;
use super::target::Target;
use crate::platform::memory::ALIGN;
use crate::route::program::Place;

#[derive(Default)]
struct Stacks {
    heights: [usize; 2],
    peak: usize,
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
        let plan = &target.plan;
        let bytes =
            |tensor: usize| (target.bytes(tensor, schedule.stored_tile(tensor)) as usize).next_multiple_of(ALIGN);
        let mut sides = vec![0; plan.root() + 1];
        for &tensor in schedule.order.iter().rev().skip(1) {
            let parent = schedule.parent[tensor];
            let reader = if schedule.is_local(tensor) { parent } else { schedule.top[parent].unwrap_or(parent) };
            sides[tensor] = 1 - sides[reader];
        }

        let is_stacked = |tensor: usize| (plan.operands()..plan.root()).contains(&tensor) && !schedule.is_kept(tensor);
        let (mut stacks, mut starts, mut kept) = ([Stacks::default(), Stacks::default()], vec![0; sides.len()], 0);
        for stage in &schedule.groups() {
            for &tensor in stage {
                let own = &mut stacks[usize::from(schedule.is_local(tensor))];
                if is_stacked(tensor) {
                    starts[tensor] = own.heights[sides[tensor]];
                    own.heights[sides[tensor]] += bytes(tensor);
                    own.peak = own.peak.max(own.heights[0] + own.heights[1]);
                } else if tensor != plan.root() {
                    (starts[tensor], kept) = (kept, kept + bytes(tensor));
                }
                for child in plan.children(tensor).filter(|&child| schedule.is_local(child)) {
                    stacks[1].heights[sides[child]] -= bytes(child);
                }
            }
            let inputs = stage.iter().flat_map(|&tensor| plan.children(tensor));
            for input in inputs.filter(|&input| is_stacked(input) && !schedule.is_local(input)) {
                stacks[0].heights[sides[input]] -= bytes(input);
            }
        }

        let place = |tensor: usize| {
            let start = |stacks: &Stacks| [starts[tensor], stacks.peak - starts[tensor] - bytes(tensor)][sides[tensor]];
            match tensor {
                _ if tensor < plan.operands() => Place::Operand(tensor),
                _ if tensor == plan.root() => Place::Output,
                _ if schedule.is_local(tensor) => Place::Local(start(&stacks[1])),
                _ if schedule.is_kept(tensor) => Place::Arena(stacks[0].peak + starts[tensor]),
                _ => Place::Arena(start(&stacks[0])),
            }
        };
        let places = (0..=plan.root()).map(place).collect();
        Arena { places, shared_bytes: stacks[0].peak + kept, local_bytes: stacks[1].peak }
    }
}
