//! A matrix-shaped step on truth values, with the columns of one input packed into bits.

use super::blocks::{BlockSizes, Blocks, even_length};
use super::choice::{Blueprint, Context, Offer, Offers};
use super::loops::{self, Dim};
use super::name::Route;
use super::operation::{CAPACITY, Operation, Scratch};
use super::problem::Problem;
use super::work::{Cost, Work};
use crate::kernel::micro::Scale;
use crate::kernel::{A, B, BIT_COLUMNS, BitColumns, Bits, C, Line, PackedBits, Pointers, Stored, TermOffsets};
use crate::platform::{Team, is_interrupted, share};

/// The terms in a block. Their bits stay in the first-level cache.
const TERMS: usize = 256;
/// The most rows in a block, which is enough to repay packing.
const ROWS: usize = 512;

pub(super) struct Blocking {
    /// The loop whose iterations are bits. It is the result's innermost.
    column: Dim,
    /// The blocks of that loop, and single steps of the other loops that the packed input has.
    columns: Blocks,
    rows: Blocks,
    depth: Blocks,
}

impl Blocking {
    fn new(problem: &Problem, threads: usize) -> Option<Blocking> {
        let mut groups = problem.groups();
        let column = groups.columns.remove(groups.columns.iter().position(|dim| dim.stride[C] == 1)?);
        let others = BlockSizes::new(&[groups.columns, groups.batch].concat(), C);
        let rows = even_length(loops::count(&groups.rows), ROWS, threads, 1);
        Some(Blocking {
            column,
            columns: BlockSizes::new(&[column], C).grow(C, BIT_COLUMNS, 8).beside(others).blocks(),
            rows: BlockSizes::new(&groups.rows, A).grow(A, rows, 1).blocks(),
            depth: BlockSizes::new(&groups.depth, A).grow(A, TERMS, 1).blocks(),
        })
    }

    fn tasks(&self) -> usize {
        self.rows.count.saturating_mul(self.columns.count)
    }

    fn work(&self, threads: usize) -> Work {
        let [columns, rows, terms] = [&self.columns, &self.rows, &self.depth].map(|blocks| blocks.len() as f64);
        let mut block = Work::of(Cost::Calls, 1.0);
        block[Cost::Scalars] = rows * terms;
        block[Cost::Copies] = (rows + terms) * (columns / 8.0).ceil();
        block[Cost::Gathers] = if self.column.stride[B] == 1 { 0.0 } else { terms * columns };
        block.times(self.tasks() as f64 * self.depth.count as f64).shared(self.tasks(), threads)
    }
}

impl Blueprint for Blocking {
    fn estimate(problem: &Problem, context: &Context, offers: &mut Offers) {
        let has_room = context.panel_bytes >= TERMS * size_of::<Bits>();
        if context.kernels.element.stored() != Some(Stored::Truth) || problem.unary || context.is_reference || !has_room
        {
            return;
        }
        let threads = context.threads.count();
        for (problem, is_swapped) in [(problem, false), (&problem.swapped(), true)] {
            if let Some(blocking) = Blocking::new(problem, threads) {
                offers.offer(Offer { route: Route::Tiles, work: blocking.work(threads), is_swapped }, blocking);
            }
        }
    }

    fn build(self: Box<Self>, _: &Problem, _: &Context) -> Box<dyn Operation> {
        Box::new(Tables {
            widths: self.columns.variants(loops::count),
            rows: self.rows.variants(|dims| loops::lines(dims, A)),
            terms: self.depth.variants(loops::terms),
            blocking: *self,
        })
    }
}

/// Each list has an entry for each variant of its blocks.
struct Tables {
    blocking: Blocking,
    widths: Vec<usize>,
    rows: Vec<Vec<Line>>,
    terms: Vec<Vec<TermOffsets>>,
}

impl Tables {
    /// # Safety
    /// As for [`Operation::run`], with this thread's own scratch. No other thread may get the same task.
    unsafe fn run_task(&self, start: Pointers, scale: Scale, scratch: Scratch, task: usize) {
        let Blocking { column, columns, rows, depth } = &self.blocking;
        let (down, across) = (rows.locate(task % rows.count), columns.locate(task / rows.count));
        let columns = BitColumns { len: self.widths[across.variant], stride: column.stride[B] };
        for round in (0..depth.count).take_while(|&round| round == 0 || !is_interrupted()) {
            let inner = depth.locate(round);
            let ([a, b, c], terms) =
                (start.offset(down.at).offset(across.at).offset(inner.at).0, &self.terms[inner.variant]);
            let packed = scratch.start.cast::<Bits>();
            terms.iter().enumerate().for_each(|(at, term)| packed.add(at).write(columns.pack(b.offset(term.b))));
            let packed = PackedBits { terms, bits: std::slice::from_raw_parts(packed, terms.len()), columns };
            packed.multiply(a, c, &self.rows[down.variant], scale.for_block(round));
        }
    }
}

impl Operation for Tables {
    fn scratch_bytes(&self) -> usize {
        self.blocking.depth.len() * size_of::<Bits>()
    }

    fn table_bytes(&self) -> usize {
        let rows = self.rows.iter().map(|rows| size_of_val(&rows[..]));
        CAPACITY * rows.chain(self.terms.iter().map(|terms| size_of_val(&terms[..]))).sum::<usize>()
    }

    fn terms(&self) -> f64 {
        let Blocking { columns, rows, depth, .. } = &self.blocking;
        columns.total(|variant| self.widths[variant])
            * rows.total(|variant| self.rows[variant].len())
            * depth.total(|variant| self.terms[variant].len())
    }

    unsafe fn run(&self, at: Pointers, scale: Scale, scratch: Scratch, team: Option<&mut Team>) {
        share(team, self.blocking.tasks(), |thread, tasks| {
            tasks.for_each(|task| self.run_task(at, scale, scratch.of(thread), task))
        })
    }
}
