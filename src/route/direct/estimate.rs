//! Picks the kernel for a small step, or leaves the step to the routes that cut it into blocks.

use crate::kernel::{A, B, C, Kernels, SimdKernels};
use crate::route::loops::Dim;
use crate::route::name::Route;

/// The most bytes in the three tensors. Beyond the second-level cache, blocks pay.
pub(crate) const MOST_BYTES: usize = 768 << 10;
/// The most nanoseconds. A longer step repays the full choice many times over.
const LONGEST: f64 = 200e3;
/// The most terms in a sum, which are added in a row, and the most entries in any other table.
const MOST_TERMS: usize = 1024;
const MOST_ENTRIES: usize = 4096;
/// It is taken unless it needs more than so many times the least that any route could, plus so many nanoseconds. A call
/// keeps its route when it repeats, so that its bits stay the same, and this is the most that it can lose by that.
const SLOWEST: f64 = 2.0;
const SLACK: f64 = 2500.0;

/// The nanoseconds for a multiply-add or a load of one register, and the multiply-adds that can be under way at once.
const SLOT: f64 = 0.16;
const IN_FLIGHT: usize = 8;
/// The nanoseconds to begin a tile or a run, to store or to transpose a register, and to move one element alone.
const START: f64 = 6.0;
const STORE: f64 = 0.5;
const TRANSPOSE: f64 = 2.0;
const ELEMENT: f64 = 0.9;
/// The nanoseconds for a scalar term, and to list and finish one element of the result.
const SCALAR: f64 = 0.7;
const SUM: f64 = 3.0;

#[derive(Clone, Copy)]
pub(super) enum DirectMethod {
    /// The loops in the mask `unit` lie along the vectors. They are those of the input `side`.
    Tiles {
        side: usize,
        unit: u32,
        packs: bool,
    },
    /// The first loop lies along the vectors in all three tensors.
    Stream,
    /// The summed loop at this place lies along the vectors.
    Dots(usize),
    Scalar,
}

#[derive(Clone, Copy)]
pub(crate) struct Pick {
    pub(super) method: DirectMethod,
    pub(super) unary: bool,
    pub nanoseconds: f64,
}

/// A step's loops, and the iterations of those in the result and of the others.
struct Nest<'a> {
    dims: &'a [Dim],
    outputs: usize,
    depth: usize,
    unary: bool,
    size: isize,
}

pub(super) fn is_row(dim: &Dim, side: usize) -> bool {
    dim.stride[C] != 0 && dim.stride[side] != 0 && dim.stride[A + B - side] == 0
}

pub(super) fn is_column(dim: &Dim, side: usize) -> bool {
    dim.stride[C] != 0 && dim.stride[side] == 0
}

impl Pick {
    /// The loops must be longer than 1 and fused, which also sorts them by the result.
    pub fn new(dims: &[Dim], unary: bool, kernels: &Kernels) -> Option<Pick> {
        let (mut elements, mut depth) = ([1usize; 3], 1usize);
        for dim in dims {
            elements =
                [A, B, C].map(|side| elements[side].saturating_mul(if dim.stride[side] == 0 { 1 } else { dim.len }));
            depth = depth.saturating_mul(if dim.stride[C] == 0 { dim.len } else { 1 });
        }
        let bytes = elements.into_iter().fold(0, usize::saturating_add).saturating_mul(kernels.size);
        if bytes > MOST_BYTES || depth > MOST_TERMS {
            return None;
        }
        let nest = Nest { dims, outputs: elements[C], depth, unary, size: kernels.size as isize };
        let (terms, parts) = ((nest.outputs * depth) as f64, kernels.simd.map_or(1, |simd| simd.parts) as f64);
        let scalar = SCALAR * parts * parts * terms + SUM * nest.outputs as f64;
        let mut best = (nest.outputs <= MOST_ENTRIES).then_some((DirectMethod::Scalar, scalar));
        // A narrow type can be converted for the kernels of a wider one.
        let least = kernels.simd.or_else(|| kernels.widened()?.simd).map_or(scalar, |simd| {
            SLOT * parts * terms / simd.lanes as f64 + STORE * bytes as f64 / simd.width() as f64
        });
        if let Some(simd) = kernels.simd {
            nest.offer(simd, &mut |method, nanoseconds| {
                if best.is_none_or(|(_, so_far)| nanoseconds < so_far) {
                    best = Some((method, nanoseconds));
                }
            });
        }
        let (method, nanoseconds) = best?;
        (nanoseconds <= LONGEST.min(SLOWEST * least + SLACK)).then_some(Pick { method, unary, nanoseconds })
    }

    pub fn route(&self) -> Route {
        match self.method {
            DirectMethod::Tiles { .. } => Route::Tiles,
            DirectMethod::Stream => Route::Lanes,
            DirectMethod::Dots(_) => Route::Dots,
            DirectMethod::Scalar => Route::Scalar,
        }
    }
}

impl Nest<'_> {
    fn offer(&self, simd: &SimdKernels, offer: &mut impl FnMut(DirectMethod, f64)) {
        let Nest { dims, outputs, depth, unary, size } = *self;
        let is_along = |dim: &Dim| dim.stride[A] == size && (unary || dim.stride[B] == size);
        // Both inputs are loaded for each multiply-add.
        let run = |len: usize| len.div_ceil(simd.lanes) as f64 * 3.0 * SLOT * simd.parts as f64;
        if let Some(dim) =
            dims.first().filter(|dim| dim.stride[C] == size && is_along(dim) && outputs / dim.len <= MOST_ENTRIES)
        {
            offer(DirectMethod::Stream, (outputs / dim.len) as f64 * (START + run(dim.len) * (depth + 1) as f64));
        }
        if let Some(at) =
            dims.iter().position(|dim| dim.stride[C] == 0 && is_along(dim)).filter(|_| outputs <= MOST_ENTRIES)
        {
            offer(
                DirectMethod::Dots(at),
                outputs as f64 * (SUM + (depth / dims[at].len) as f64 * (run(dims[at].len) + STORE)),
            );
        }
        // A step on one operand must not multiply by one: that turns a complex infinity into NaN.
        for side in [A, B].into_iter().filter(|_| !unary) {
            let rows = dims.iter().zip(0..).filter(|(dim, _)| is_row(dim, side));
            let in_place = rows.clone().find(|(dim, _)| dim.stride[side] == size).map(|(_, at)| 1 << at);
            let all = rows.fold(0, |mask, (_, at)| mask | 1 << at);
            let leads = all & 1 == 1 && dims[0].stride[C] == size && dims[0].len >= simd.lanes;
            let packed = Some(if leads { 1 } else { all }).filter(|&unit| unit != 0 && Some(unit) != in_place);
            for (unit, packs) in [(in_place, false), (packed, true)] {
                if let Some((unit, nanoseconds)) =
                    unit.and_then(|unit| Some((unit, self.tiles(simd, side, unit, packs)?)))
                {
                    offer(DirectMethod::Tiles { side, unit, packs }, nanoseconds);
                }
            }
        }
    }

    fn tiles(&self, simd: &SimdKernels, side: usize, unit: u32, packs: bool) -> Option<f64> {
        let (mut rows, mut columns, mut entries) = (1, 1, 1);
        for (at, dim) in self.dims.iter().enumerate().filter(|(_, dim)| dim.stride[C] != 0) {
            match (unit >> at & 1 == 1, is_column(dim, side)) {
                (true, _) => rows *= dim.len,
                (_, true) => columns *= dim.len,
                _ => entries *= dim.len,
            }
        }
        (rows.max(columns).max(entries) <= MOST_ENTRIES).then_some(())?;
        let vectors = rows.div_ceil(simd.lanes);
        let height = vectors.min(simd.tiles.len());
        let width = columns.min(simd.most_columns(height));
        let tiles = (vectors as f64 / height as f64) * (columns as f64 / width as f64);
        let slots = (height * width * simd.parts).max(height + width * simd.parts).max(IN_FLIGHT);
        let is_plain = unit == 1 && self.dims[0].stride[C] == self.size;
        let store = if is_plain { STORE * vectors as f64 } else { START + ELEMENT * rows as f64 };
        let transposes = self.dims.iter().any(|dim| dim.stride[C] == 0 && dim.stride[side] == self.size);
        let term = if transposes { TRANSPOSE * vectors as f64 } else { ELEMENT * rows as f64 };
        let packing = if packs { 3.0 * START + term * self.depth as f64 } else { 0.0 };
        Some(entries as f64 * (tiles * (START + SLOT * (slots * self.depth) as f64) + store * columns as f64 + packing))
    }
}
