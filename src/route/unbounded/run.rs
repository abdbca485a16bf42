//! Scaling, multiplying and scaling back each block.

use std::marker::PhantomData;

use bytemuck::Pod;

use super::estimate::{MOST_SIDE, UnboundedBlocking};
use crate::kernel::micro::{Beta, Scale, SumBlock, SumCall};
use crate::kernel::{A, B, C, Element, Inputs, Offsets, Pointers, TermOffsets, Unbounded};
use crate::platform::memory::ALIGN;
use crate::platform::{Team, is_interrupted, share};
use crate::route::choice::{Choice, Context};
use crate::route::loops;
use crate::route::operation::{CAPACITY, Op, Operation, Scratch};
use crate::route::problem::Problem;

/// A scaled line's numbers lie within this power of two and its inverse. So the product of any two is a normal number,
/// and a block's sum of them is finite.
const HALF_RANGE: i64 = 500;

/// For each line of a block, the power of two that multiplies its scaled copy. `None` if it could not be scaled.
type Powers = [Option<i64>; MOST_SIDE];

/// The step for elements of the type `E`, which is `PARTS` unbounded floats.
pub(super) struct UnboundedStep<E, const PARTS: usize> {
    blocking: UnboundedBlocking,
    /// By the variant of each block.
    rows: Vec<Vec<Offsets>>,
    columns: Vec<Vec<Offsets>>,
    terms: Vec<Vec<TermOffsets>>,
    product: Op,
    /// The bytes of the scaled copy of each tensor's block.
    buffer_bytes: [usize; 3],
    scalar: unsafe fn(&SumCall),
    conjugate: Inputs<bool>,
    all_terms: f64,
    element: PhantomData<E>,
}

/// One block of the step.
struct UnboundedBlock<'a> {
    at: Pointers,
    rows: &'a [Offsets],
    columns: &'a [Offsets],
    terms: &'a [TermOffsets],
    scale: Scale,
}

impl<E: Element + Pod, const PARTS: usize> UnboundedStep<E, PARTS> {
    pub fn new(blocking: UnboundedBlocking, problem: &Problem, context: &Context) -> Self {
        let (product, inside) = blocking.product(problem, context);
        UnboundedStep {
            rows: blocking.rows.variants(loops::offsets),
            columns: blocking.columns.variants(loops::offsets),
            terms: blocking.depth.variants(loops::terms),
            product: Choice::new(&product, &inside).build(&inside),
            buffer_bytes: blocking.elements().map(|len| (len * blocking.float.size()).next_multiple_of(ALIGN)),
            blocking,
            scalar: context.kernels.scalar,
            conjugate: problem.conjugate,
            all_terms: problem.terms(),
            element: PhantomData,
        }
    }

    /// Fills `copy` with the block's rows of `a` or its columns of `b`, scaled, and pads it with zeros.
    ///
    /// # Safety
    /// The block must lie in the step's tensors, and `copy` have room for a whole block of that side.
    unsafe fn scale_lines(&self, block: &UnboundedBlock, side: usize, copy: *mut u8) -> Powers {
        let (lines, depth) = (if side == A { block.rows } else { block.columns }, self.blocking.depth.len());
        copy.write_bytes(0, self.buffer_bytes[side]);
        let mut powers = [None; MOST_SIDE];
        for (number, (line, power)) in lines.iter().zip(&mut powers).enumerate() {
            let element =
                |term: &TermOffsets| *block.at.0[side].offset(line[side] + term[side]).cast::<[Unbounded; PARTS]>();
            let (mut lowest, mut highest, mut is_finite) = (i64::MAX, i64::MIN, true);
            for part in block.terms.iter().flat_map(element) {
                is_finite &= part.is_finite();
                if let Some(own) = part.power_above() {
                    (lowest, highest) = (lowest.min(own), highest.max(own));
                }
            }
            if is_finite && highest.saturating_sub(lowest) < 2 * HALF_RANGE {
                let own = *power.insert(if lowest <= highest { highest - HALF_RANGE } else { 0 });
                let to = copy.cast::<[f64; PARTS]>().add(number * depth);
                for (at, term) in block.terms.iter().enumerate() {
                    to.add(at).write(element(term).map(|part| part.over_two_to(own)));
                }
            }
        }
        powers
    }

    /// Computes some elements of `c` on the scalar kernel.
    ///
    /// # Safety
    /// The block must lie in the step's tensors, and `row` and `columns` be among its own.
    unsafe fn by_scalars(&self, block: &UnboundedBlock, row: Offsets, columns: &[Offsets]) {
        (self.scalar)(&SumCall {
            at: block.at.offset(row),
            outputs: columns,
            blocks: 1,
            first: SumBlock { start: [0; 3], runs: block.terms, run_length: 1 },
            later: &|_| None,
            unary: false,
            conjugate: self.conjugate,
            scale: block.scale,
        })
    }

    /// # Safety
    /// The block must lie in the step's tensors, and `scratch` be this thread's own.
    unsafe fn run_block(&self, block: &UnboundedBlock, scratch: Scratch) {
        let bytes = self.buffer_bytes;
        let copies = [0, bytes[A], bytes[A] + bytes[B]].map(|before| scratch.after(before).start);
        let [row_powers, column_powers] = [A, B].map(|side| self.scale_lines(block, side, copies[side]));
        self.product.run(Pointers(copies), Scale::OVERWRITE, scratch.after(bytes.iter().sum()), None);
        if is_interrupted() {
            return;
        }
        for (number, (&row, row_power)) in block.rows.iter().zip(row_powers).enumerate() {
            let Some(row_power) = row_power else {
                self.by_scalars(block, row, block.columns);
                continue;
            };
            let sums = copies[C].cast::<[f64; PARTS]>().add(number * self.blocking.columns.len());
            for (at, (&column, column_power)) in block.columns.iter().zip(&column_powers).enumerate() {
                let Some(column_power) = column_power else {
                    self.by_scalars(block, row, &[column]);
                    continue;
                };
                let parts = (*sums.add(at)).map(|part| Unbounded::new(part, row_power + column_power));
                let (sum, c): (E, _) =
                    (bytemuck::cast_slice(&parts)[0], block.at.0[C].offset(row[C] + column[C]).cast::<E>());
                let sum = block.scale.alpha.map_or(sum, |alpha| *alpha.cast::<E>() * sum);
                c.write(match block.scale.beta {
                    Beta::Zero => sum,
                    Beta::One => sum + *c,
                    Beta::Value(beta) => sum + *beta.cast::<E>() * *c,
                });
            }
        }
    }
}

impl<E: Element + Pod, const PARTS: usize> Operation for UnboundedStep<E, PARTS> {
    fn scratch_bytes(&self) -> usize {
        self.buffer_bytes.iter().sum::<usize>() + self.product.scratch_bytes()
    }

    fn table_bytes(&self) -> usize {
        let lines = self.rows.iter().chain(&self.columns).map(|table| size_of_val(&table[..]));
        let terms = self.terms.iter().map(|table| size_of_val(&table[..]));
        CAPACITY * lines.chain(terms).sum::<usize>() + self.product.table_bytes()
    }

    fn terms(&self) -> f64 {
        self.all_terms
    }

    unsafe fn run(&self, at: Pointers, scale: Scale, scratch: Scratch, team: Option<&mut Team>) {
        let UnboundedBlocking { batch, rows, columns, depth, .. } = &self.blocking;
        share(team, self.blocking.tasks(), |thread, tasks| {
            for task in tasks {
                let (column, row) =
                    (columns.locate(task % columns.count), rows.locate(task / columns.count % rows.count));
                let at = at.offset(batch.locate(task / columns.count / rows.count).at).offset(row.at).offset(column.at);
                for round in (0..depth.count).take_while(|_| !is_interrupted()) {
                    let terms = depth.locate(round);
                    let block = UnboundedBlock {
                        at: at.offset(terms.at),
                        rows: &self.rows[row.variant],
                        columns: &self.columns[column.variant],
                        terms: &self.terms[terms.variant],
                        scale: scale.for_block(round),
                    };
                    self.run_block(&block, scratch.of(thread));
                }
            }
        })
    }
}
