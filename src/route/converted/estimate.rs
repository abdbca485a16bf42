//! Which tensors are converted and to what, how large a block is, and its steps.

use super::run::{Change, ConvertedRows};
use crate::kernel::{A, B, C, Conversion, Inputs, Kernels, Stored, Storing};
use crate::route::choice::{Choice, Context, Offer};
use crate::route::loops::Dim;
use crate::route::name::Route;
use crate::route::problem::{Problem, Storage};
use crate::route::staged::{BufferOrder, Staging, Steps, usual_room};
use crate::route::work::{Cost, Traffic, Work};

/// A step is *heavy* if it has so many terms for each element of its tensors. Its blocks must then be large, or it would
/// convert and pack each element many times.
const HEAVY: f64 = 32.0;
/// The bytes of a heavy step's buffers, which hold blocks of some 500 by 500 elements.
const HEAVY_ROOM: usize = 4 << 20;
/// The numbers that a pass of a conversion takes for the cost of one register's store.
const NUMBERS_PER_STORE: f64 = 4.0;

/// The types of a converted step.
#[derive(Clone, Copy)]
pub(super) struct Types {
    /// Those of a block's main step.
    kernels: Kernels,
    stored: [Stored; 3],
    /// The type in which the main step sees each tensor.
    seen: [Stored; 3],
    /// Whether the main step runs [on the parts](Problem::on_parts) of complex numbers.
    is_on_parts: bool,
    /// Whether the sums go through a buffer whatever their type, since the main step cannot finish them.
    is_unfinished: bool,
    conjugates_sums: bool,
}

impl Types {
    /// For a problem that has a storage. Real inputs stay real among complex ones, which halves the multiplications.
    pub fn of(problem: &Problem, context: &Context) -> Types {
        let Storage { types: stored, is_scaled } = problem.storage.expect("only such a problem is converted");
        let own = context.kernels.element.stored().expect("only such a type is converted");
        let inputs = Inputs::from_fn(|side| if stored[side].is_complex() { own } else { own.real() });
        let is_on_parts = inputs.both().iter().any(|&&input| input != own);
        let conjugates_sums = is_on_parts && [A, B].iter().any(|&side| problem.conjugate[side] && inputs[side] == own);
        Types {
            kernels: if is_on_parts { context.kernels.real() } else { context.kernels },
            stored,
            seen: [inputs.a, inputs.b, if inputs.a == own { own } else { inputs.b }],
            is_on_parts,
            is_unfinished: is_on_parts && (is_scaled || conjugates_sums),
            conjugates_sums,
        }
    }

    /// For tensors of a narrow type, on the kernels of a wider one.
    pub fn widened(narrow: Stored, kernels: Kernels) -> Types {
        let wide = kernels.element.stored().expect("those kernels are for a primitive type");
        let (stored, seen) = ([narrow; 3], [wide; 3]);
        Types { kernels, stored, seen, is_on_parts: false, is_unfinished: false, conjugates_sums: false }
    }

    /// What a block's main step may use.
    pub fn context(&self, context: &Context) -> Context {
        Context { kernels: self.kernels, ..context.alone() }
    }

    pub fn staging(&self, problem: &Problem, context: &Context) -> Staging {
        let is_buffered = |side: usize| match side {
            B if problem.unary => false,
            _ => self.stored[side] != self.seen[side] || (side == C && self.is_unfinished),
        };
        // A block grows until its buffers are full, so there must be one.
        let is_buffered = |side: usize| is_buffered(side) || (side == C && !is_buffered(A) && !is_buffered(B));
        let buffered = [A, B, C].map(|side| is_buffered(side).then_some(self.seen[side].size()));
        let is_heavy = problem.terms() >= HEAVY * problem.total_bytes() / problem.size as f64;
        let room = if is_heavy { HEAVY_ROOM } else { usual_room(context) };
        Staging::new(problem, buffered, BufferOrder::Own, room, context)
    }

    /// The conversion of a block of one tensor, which has these loops.
    fn conversion(&self, problem: &Problem, side: usize, dims: Vec<Dim>, context: &Context) -> Choice {
        let (stored, seen) = (self.stored[side], self.seen[side]);
        let (own_side, mut other_bytes) = (if side == C { C } else { A }, [0.0; 3]);
        other_bytes[own_side] = problem.reuse_distance(side);
        let copy = Problem::new(dims, true, Inputs::default(), stored.size()).among(other_bytes);
        let (from, to) = if side == C { (seen, stored) } else { (stored, seen) };
        let change = match side {
            C => {
                let Kernels { element, semiring, .. } = context.kernels;
                Change::Store(Box::new(Storing::new(from, to, element, semiring, self.conjugates_sums)))
            }
            _ => Change::Load(Conversion::new(from, to)),
        };
        let rows = ConvertedRows::new(&copy.dims, from, to, change);

        let (traffic, numbers) = (Traffic { problem: &copy, caches: &context.caches }, copy.terms());
        let mut work =
            if side == C { traffic.writes(&[&copy.dims], 1.0) } else { traffic.passes(A, &[&copy.dims], 1.0) };
        work += Work::of(Cost::Calls, numbers / rows.len() as f64);
        work[Cost::Stores] += numbers * Conversion::new(from, to).passes().max(1) as f64 / NUMBERS_PER_STORE;
        work[Cost::Gathers] += if rows.are_contiguous() { 0.0 } else { numbers };
        Choice::of(copy, Offer::new(Route::Lanes, work), Box::new(rows), context)
    }

    /// The steps of a block with these loops.
    pub fn steps(&self, staging: &Staging, problem: &Problem, dims: &[Dim], context: &Context) -> Steps<Choice> {
        let convert = |side: usize| Some(self.conversion(problem, side, staging.copy_loops(dims, side)?, context));
        let main = staging.main(problem, dims, |dims| match self.is_on_parts {
            true => Problem::on_parts(dims, problem.unary, self.seen.map(|seen| !seen.is_complex()), self.kernels.size),
            false => Problem::new(dims, problem.unary, problem.conjugate, self.kernels.size),
        });
        Steps { copies: [A, B, C].map(convert), main: Choice::new(&main, &self.context(context)) }
    }
}
