//! A sum of many short rows that follow each other in memory, as in `ni->i` or `ni,ni->i`. Several neighbouring rows are
//! *folded* into one that fills vectors, and their sums are added up at the end.
//!
//! Where each row has a weight, as in `n,ni->i`, two rows are folded and multiplied by both their weights. Half of those sums
//! are of no use, but the others no longer wait for each other.

use super::estimate::{SplitPart, SplitParts};
use crate::kernel::{A, B, C, Inputs, SimdKernels, advance};
use crate::platform::memory::ALIGN;
use crate::route::choice::{Choice, Context};
use crate::route::loops::Dim;
use crate::route::problem::Problem;
use crate::route::work::Work;

/// A row of this many vectors is long enough as it is, and a folded one has at least so many.
const SHORT_VECTORS: usize = 8;
const FOLDED_VECTORS: usize = 32;
/// The rows that are folded are a multiple of this many vectors' lanes, as the kernel takes so many side by side.
const TOGETHER: usize = 4;
/// With fewer folded rows, adding up their parts would take much of the time.
const FEWEST_FOLDED: usize = 16;
/// Two rows with weights are folded if they fit so many vectors. With more, the useless sums cost more than the wait.
const WEIGHTED_VECTORS: usize = 3;

impl SplitParts<Choice> {
    /// `None` unless the step is such a sum.
    pub fn folded(problem: &Problem, simd: &SimdKernels, context: &Context) -> Option<(Self, Work)> {
        let &[row, long] = &problem.dims[..] else { return None };
        let (size, row_bytes) = (problem.size as isize, (row.len * problem.size) as isize);
        let inputs = if problem.unary { &[A][..] } else { &[A, B] };
        let has_rows = |side: usize| row.stride[side] == size && long.stride[side] == row_bytes;
        let weights = inputs.iter().copied().find(|&side| row.stride[side] == 0 && long.stride[side] == size);
        let are_dense = inputs.iter().all(|&side| has_rows(side) || (Some(side) == weights && !problem.unary));
        // The rows that are folded, the longest that repays it, and how many rows apart the sums of use then lie.
        let (fold, longest, spacing) = match weights {
            None => (
                (FOLDED_VECTORS * simd.lanes).div_ceil(row.len).next_multiple_of(TOGETHER * simd.lanes),
                SHORT_VECTORS * simd.lanes - 1,
                1,
            ),
            Some(_) => (2, WEIGHTED_VECTORS * simd.lanes / 2 * usize::from(simd.parts == 1), 3),
        };
        let is_short = row.stride[C] != 0 && row.len <= longest;
        let bytes = (spacing * fold + 1) * row_bytes as usize;
        (are_dense && is_short && long.stride[C] == 0 && long.len >= FEWEST_FOLDED * fold).then_some(())?;
        (bytes <= context.panel_bytes).then_some(())?;

        let step = |rows: usize, long: Dim| {
            let mut dims = vec![Dim { len: rows * row.len, stride: [row.stride[A], row.stride[B], size] }, long];
            if let Some(side) = weights.filter(|_| rows > 1) {
                let mut stride = [0, 0, rows as isize * row_bytes];
                stride[side] = size;
                dims.push(Dim { len: rows, stride });
            }
            Choice::new(&problem.part(dims).among(problem.other_bytes), context)
        };
        let (whole, rest) = (long.len / fold, long.len % fold);
        let mut steps = vec![step(fold, Dim { len: whole, stride: advance([0; 3], fold, long.stride) })];
        let mut parts = vec![SplitPart { step: 0, at: [0; 3], padding: if weights.is_some() { fold } else { 1 } }];
        let apart = spacing as isize * row_bytes;
        if rest > 0 {
            steps.push(step(1, Dim { len: rest, ..long }));
            let at = advance([0, 0, fold as isize * apart], whole * fold, long.stride);
            parts.push(SplitPart { step: 1, at, padding: 1 });
        }
        let sums = Dim { len: fold + parts.len() - 1, stride: [apart, 0, 0] };
        let gather = vec![Dim { stride: [size, 0, row.stride[C]], ..row }, sums];
        let total = Choice::new(&Problem::new(gather, true, Inputs::default(), problem.size), context);
        let mut work = total.work;
        steps.iter().for_each(|step| work += step.work);
        Some((SplitParts { steps, parts, total, bytes: bytes.next_multiple_of(ALIGN) }, work))
    }
}
