//! The route for a small step that may run only once: a single block, on the kernel that a few products pick. Its
//! tables go into lists that many steps share, so it allocates nothing once those have grown.

mod estimate;
mod run;
mod tables;

pub(crate) use estimate::{MOST_BYTES, Pick};
pub(crate) use run::Share;
pub(crate) use tables::{DirectStep, DirectTables};

use super::choice::{Blueprint, Context, Offer, Offers, WORTH_SHARING};
use super::operation::{CAPACITY, Operation, Scratch};
use super::problem::Problem;
use super::work::{Cost, RATES, Work};
use crate::kernel::micro::Scale;
use crate::kernel::{Kernels, Pointers};
use crate::platform::Team;

impl Blueprint for Pick {
    fn estimate(problem: &Problem, context: &Context, offers: &mut Offers) {
        let pick = Pick::new(&problem.dims, problem.unary, &context.kernels);
        // In a plan, a step that threads could share repays the full choice.
        if let Some(pick) = pick.filter(|pick| pick.nanoseconds * 1e-9 <= WORTH_SHARING) {
            let work = Work::of(Cost::Calls, pick.nanoseconds * 1e-9 / RATES[Cost::Calls as usize]);
            offers.offer(Offer::new(pick.route(), work), pick);
        }
    }

    fn build(self: Box<Self>, problem: &Problem, context: &Context) -> Box<dyn Operation> {
        let (mut tables, kernels) = (DirectTables::default(), context.kernels);
        let step = tables.add(*self, &mut problem.dims.clone(), problem.conjugate, &kernels);
        Box::new(Alone { tables, step, kernels, terms: problem.terms() })
    }
}

/// A step with tables of its own.
struct Alone {
    tables: DirectTables,
    step: DirectStep,
    kernels: Kernels,
    terms: f64,
}

impl Operation for Alone {
    fn scratch_bytes(&self) -> usize {
        self.step.scratch_bytes
    }

    fn table_bytes(&self) -> usize {
        CAPACITY * self.tables.bytes()
    }

    fn terms(&self) -> f64 {
        self.terms
    }

    unsafe fn run(&self, at: Pointers, scale: Scale, scratch: Scratch, _: Option<&mut Team>) {
        self.step.run(&self.tables, &self.kernels, at, scale, scratch.start, Share::WHOLE);
    }
}
