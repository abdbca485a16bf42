//! One thread's work on the tasks of a step.

use std::ops::Range;

use super::axes::{even_parts, parts_of_runs};
use super::elementwise::{Call, Elementwise};
use super::packing::Packer;
use super::step::{
    Block, Buffers, MOST_COLUMNS, MOST_ROWS, Output, PASS_TERMS, Product, ProductKernels, Products, Tensors,
};
use super::sum::{Destination, Heights, Sum};
use super::tasks::{Part, Task, Tasks};
use super::writing::{Sums, Writer};
use crate::kernel::TermOffsets;
use crate::kernel::micro::{Beta, Columns, Segment};
use crate::platform::{Team, share};

/// Rows that could be read where they lie are packed all the same if they serve so many columns, and have so many
/// terms. The kernel then reads them in order and in whole lines.
const COLUMNS_THAT_REPAY_PACKING: usize = 48;
const TERMS_THAT_REPAY_PACKING: usize = 64;

/// Listing a product's loops for the elementwise kernels takes about as long as tiles take for so many entries of a
/// batch, or for so many terms of a single row.
const ENTRIES_WORTH_LISTING: usize = 3;
const TERMS_WORTH_LISTING: usize = 64;

/// The rows of a group that are being computed.
struct Rows {
    entry: usize,
    range: Range<usize>,
    heights: Heights,
    /// The outputs that read them.
    outputs: usize,
}

struct Worker<'a> {
    step: &'a Products,
    tensors: Tensors<'a>,
    kernels: ProductKernels,
    most_rows: usize,
    sum: Sum,
    packer: Packer,
    writer: Writer,
    elementwise: Elementwise,
    /// The offsets of the columns of `c`.
    columns: Vec<isize>,
    sums: *mut u8,
    sums_bytes: usize,
}

impl Products {
    /// The most bytes of a thread's tables, for an `a` of so many blocks.
    pub fn thread_table_bytes(blocks: usize) -> usize {
        Sum::TABLE_BYTES
            + Packer::table_bytes(blocks)
            + Writer::TABLE_BYTES
            + Elementwise::TABLE_BYTES
            + 2 * MOST_COLUMNS * size_of::<isize>()
    }
}

/// `c = alpha * a * b + beta * c` on each of the step's outputs, unless the work is interrupted.
///
/// # Safety
/// The tensors must have the blocks that the step was made for, `c` must overlap nothing, and their scale must be of the
/// kernels' type. `scratch` is the exposed address of aligned `buffers` for each thread of the team.
pub(crate) unsafe fn run(
    step: &Products,
    tasks: &Tasks,
    tensors: Tensors,
    kernels: ProductKernels,
    buffers: Buffers,
    scratch: usize,
    team: Option<&mut Team>,
) {
    // A pass of `a` takes up to half of the second-level cache. It must fit the buffer too, as must one column of sums.
    let pass_bytes = (kernels.caches.second / 2).min(buffers.packed);
    let most_rows = (pass_bytes / step.deepest.clamp(1, PASS_TERMS)).min(buffers.sums) / kernels.simd.size;
    let most_rows = (most_rows.min(MOST_ROWS) / kernels.tile_rows()).max(1) * kernels.tile_rows();
    share(team.filter(|_| tasks.count() > 1), tasks.count(), |thread, numbers| {
        let Some(first) = numbers.next() else { return };
        let packed = std::ptr::with_exposed_provenance_mut::<u8>(scratch + thread * buffers.bytes());
        let mut worker = Worker {
            step,
            tensors,
            kernels,
            most_rows,
            sum: Sum::new(kernels, tensors.conjugate),
            packer: Packer::new(kernels, packed, buffers.packed, tensors.a.placement.offsets.len()),
            writer: Writer::default(),
            elementwise: Elementwise::default(),
            columns: Vec::new(),
            sums: packed.wrapping_add(buffers.packed),
            sums_bytes: buffers.sums,
        };
        for number in std::iter::once(first).chain(numbers) {
            // SAFETY: the caller vouches for the tensors, and no two tasks write the same element.
            unsafe { worker.run(&tasks.0[number]) };
        }
    });
}

/// # Safety
/// Each method needs what [`run`] does, and its rows, columns and terms inside its blocks.
impl Worker<'_> {
    unsafe fn run(&mut self, task: &Task) {
        let (step, lanes) = (self.step, self.kernels.simd.lanes);
        for group in step.outputs[task.outputs.clone()].chunk_by(|one, next| one.group == next.group) {
            let first = self.tensors.c.block(group[0].block);
            if step.c.columns.is_empty() && self.is_elementwise(&group[0]) {
                group.iter().for_each(|output| self.run_elementwise(output, task));
                if self.sum.is_interrupted {
                    return;
                }
                continue;
            }
            let own_rows = task.rows.of(first.count(&step.c.rows), lanes);
            for entry in task.entries.of(first.count(&step.c.batch), 1) {
                for range in even_parts(own_rows.clone(), self.most_rows, self.kernels.tile_rows()) {
                    let heights = Heights::new(range.len(), &self.kernels);
                    let rows = Rows { entry, range, heights, outputs: group.len() };
                    self.packer.clear();
                    for output in group {
                        self.output(output, &rows, task);
                        if self.sum.is_interrupted {
                            return;
                        }
                    }
                }
            }
        }
    }

    /// Whether an output without columns has a batch, or a single row.
    fn is_elementwise(&self, output: &Output) -> bool {
        let (groups, a) = (&self.step.a, self.tensors.a.block(self.step.of(output)[0].a));
        let [entries, rows, terms] = [&groups.batch, &groups.rows, &groups.depth].map(|group| a.count(group));
        // Multiplying by a complex one would turn an infinity into NaN.
        let is_complex_copy = self.step.is_unary && self.kernels.simd.parts > 1;
        is_complex_copy || entries >= ENTRIES_WORTH_LISTING || (rows == 1 && terms >= TERMS_WORTH_LISTING)
    }

    #[inline(never)]
    unsafe fn run_elementwise(&mut self, output: &Output, task: &Task) {
        let (Tensors { a, b, c, conjugate, scale }, ProductKernels { simd, scalar, .. }) = (self.tensors, self.kernels);
        let (entries, rows) = (task.entries, task.rows);
        let part = Part { index: entries.index * rows.count + rows.index, count: entries.count * rows.count };
        for (at, product) in self.step.of(output).iter().enumerate() {
            let (blocks, scale) =
                ([a.block(product.a), b.block(product.b), c.block(output.block)], scale.for_block(at));
            self.elementwise.run(self.step, Call { blocks, part, conjugate, scale, scalar, simd }, &mut self.sum);
            if self.sum.is_interrupted {
                return;
            }
        }
    }

    #[inline(always)]
    unsafe fn output(&mut self, output: &Output, rows: &Rows, task: &Task) {
        let (step, simd, groups) = (self.step, self.kernels.simd, &self.step.c);
        let c = self.tensors.c.block(output.block).at(&groups.batch, rows.entry);
        let (along_rows, along_columns) = (c.run(&groups.rows), c.run(&groups.columns));
        let is_plain = self.tensors.scale.alpha.is_none() && !matches!(self.tensors.scale.beta, Beta::Value(_));
        let is_direct = is_plain && along_rows.is_whole() && along_rows.is_contiguous(simd.size);
        let column_bytes = rows.heights.vectors * simd.width();
        let most_columns = if is_direct { MOST_COLUMNS } else { (self.sums_bytes / column_bytes).min(MOST_COLUMNS) };
        for columns in even_parts(task.columns.of(along_columns.total, self.kernels.segments.len()), most_columns, 1) {
            let mut to = Destination {
                start: self.sums,
                columns: Columns { stride: column_bytes as isize, table: std::ptr::null() },
                width: columns.len(),
                heights: rows.heights,
                adds: is_direct && self.tensors.scale.beta == Beta::One,
            };
            if is_direct {
                (to.start, to.columns.stride) =
                    (c.start.wrapping_add(rows.range.start * simd.size), along_columns.stride);
                if along_columns.is_whole() {
                    to.start = to.start.wrapping_offset(columns.start as isize * along_columns.stride);
                } else {
                    self.columns.clear();
                    c.list(&groups.columns, columns.clone(), &mut self.columns);
                    to.columns.table = self.columns.as_ptr();
                }
            }
            for &product in step.of(output) {
                self.product(product, rows, &columns, &mut to);
                if self.sum.is_interrupted {
                    return;
                }
            }
            self.sum.flush(&mut to);
            self.sum.offsets.clear();
            if !is_direct {
                let sums = Sums { start: self.sums, column_bytes, rows: rows.range.clone(), columns };
                self.writer.write(sums, c, groups, self.tensors.scale, simd);
            }
        }
    }

    #[inline(always)]
    unsafe fn product(&mut self, product: Product, rows: &Rows, columns: &Range<usize>, to: &mut Destination) {
        let (step, simd) = (self.step, self.kernels.simd);
        let a = self.tensors.a.block(product.a).at(&step.a.batch, rows.entry);
        let mut b = self.tensors.b.block(product.b).at(&step.b.batch, rows.entry);
        let along_columns = b.run(&step.b.columns);
        let mut b_columns = Columns { stride: along_columns.stride, table: std::ptr::null() };
        if along_columns.is_whole() {
            b.start = b.start.wrapping_offset(columns.start as isize * along_columns.stride);
        } else {
            self.sum.make_room_for_offsets(to);
            let first = self.sum.offsets.len();
            b.list(&step.b.columns, columns.clone(), &mut self.sum.offsets);
            b_columns.table = self.sum.offsets.as_ptr().add(first);
        }
        let (along_rows, along_depth) = (a.run(&step.a.rows), a.run(&step.a.depth));
        let terms = along_depth.total;
        let mut segment = Segment {
            a: a.start.wrapping_add(rows.range.start * simd.size),
            vector_stride: simd.width() as isize,
            packed_from: None,
            b: b.start,
            columns: b_columns,
            term_stride: TermOffsets { a: along_depth.stride, b: 0 },
            terms: 0,
        };
        let is_matrix = along_rows.is_whole() & along_rows.is_contiguous(simd.size) & along_depth.is_whole();
        let repays_packing = terms >= TERMS_THAT_REPAY_PACKING
            && rows.heights.vectors > 1
            && rows.outputs * along_columns.total >= COLUMNS_THAT_REPAY_PACKING;
        if is_matrix && !repays_packing {
            return self.add(segment, b, 0..terms, to);
        }
        segment.packed_from = Some(0);
        match self.packer.find(product.a) {
            Some(packed) => {
                (segment.a, segment.vector_stride) = (packed, (terms * simd.width()) as isize);
                self.add(segment, b, 0..terms, to)
            }
            None => self.pack_and_add(segment, product.a, a, b, rows, to),
        }
    }

    #[inline(never)]
    unsafe fn pack_and_add(
        &mut self,
        segment: Segment,
        number: u32,
        a: Block,
        b: Block,
        rows: &Rows,
        to: &mut Destination,
    ) {
        let terms = a.count(&self.step.a.depth);
        for part in even_parts(0..terms, self.packer.most_terms(&rows.heights), 1) {
            if !self.packer.has_room(&rows.heights, part.len()) {
                self.sum.flush(to);
                self.packer.clear();
            }
            if self.sum.is_interrupted {
                return;
            }
            let packed = self.packer.pack(a, &self.step.a, rows.range.clone(), &rows.heights, part.clone());
            if part.len() == terms {
                self.packer.remember(number, packed);
            }
            let vector_stride = (part.len() * self.kernels.simd.width()) as isize;
            self.add(Segment { a: packed, vector_stride, ..segment }, b, part, to);
        }
    }

    /// Adds some terms to the sum. The segment's `a` is at the first of them.
    #[inline(always)]
    unsafe fn add(&mut self, mut segment: Segment, b: Block, terms: Range<usize>, to: &mut Destination) {
        let depth = &self.step.b.depth;
        let along_depth = b.run(depth);
        segment.term_stride.b = along_depth.stride;
        if along_depth.is_whole() && terms.end <= PASS_TERMS && terms.start == 0 {
            return self.sum.push(Segment { terms: terms.end as u32, ..segment }, to);
        }
        // The number one has no depth, and serves every term.
        let run = if along_depth.is_whole() { terms.end } else { along_depth.len };
        for part in parts_of_runs(terms.clone(), run) {
            for part in even_parts(part, PASS_TERMS, 1) {
                let skipped = part.start - terms.start;
                let mut segment = Segment { b: b.at(depth, part.start).start, terms: part.len() as u32, ..segment };
                match &mut segment.packed_from {
                    Some(first) => *first = skipped as u16,
                    None => segment.a = segment.a.wrapping_offset(skipped as isize * segment.term_stride.a),
                }
                self.sum.push(segment, to);
                if self.sum.is_interrupted {
                    return;
                }
            }
        }
    }
}
