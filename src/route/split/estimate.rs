//! Which loop is cut, and the steps of its parts.

use crate::kernel::{C, Inputs, Offsets, advance};
use crate::platform::LINE;
use crate::route::choice::{Choice, Context};
use crate::route::loops::Dim;
use crate::route::problem::{Problem, Storage};
use crate::route::work::Work;

/// The parts' results together may take this share of the last cache, where they wait to be added.
const RESULTS_SHARE: usize = 8;
/// A loop that does not divide evenly must have this many iterations for each part, so that the parts differ little.
const LEAST_UNEVEN: usize = 4;
/// The parts' results are this far apart, since processors fetch cache lines in pairs.
const APART: usize = 2 * LINE;

#[derive(Clone, Copy)]
pub(super) struct SplitPart {
    /// Which of the steps computes it.
    pub step: usize,
    /// In the inputs, and in the parts' results.
    pub at: Offsets,
    /// Its step computes so many sums for each that is of use. The others are padding.
    pub padding: usize,
}

/// `T` is first a [`Choice`], and then what that builds.
pub(super) struct SplitParts<T> {
    /// The step for each length of part.
    pub steps: Vec<T>,
    pub parts: Vec<SplitPart>,
    /// Adds the parts' results, in their order.
    pub total: T,
    /// The bytes of all those results.
    pub bytes: usize,
}

impl SplitParts<Choice> {
    /// `None` if no summed loop has `count` parts, or their results would be too large.
    pub fn new(problem: &Problem, count: usize, context: &Context) -> Option<(Self, Work)> {
        let depth = problem.dims.iter().enumerate().filter(|(_, dim)| dim.stride[C] == 0);
        let divisible = depth.filter(|(_, dim)| dim.len.is_multiple_of(count) || dim.len > LEAST_UNEVEN * count);
        let room = (context.caches.last / RESULTS_SHARE).min(context.panel_bytes);
        let (at, &cut) = divisible
            .max_by_key(|(_, dim)| dim.stride[problem.larger()].abs())
            .filter(|_| problem.bytes[C] * count as f64 <= room as f64)?;

        let (mut dims, mut gather, mut bytes) = (problem.dims.clone(), Vec::new(), problem.size);
        for dim in dims.iter_mut().filter(|dim| dim.stride[C] != 0) {
            gather.push(Dim { len: dim.len, stride: [bytes as isize, 0, dim.stride[C]] });
            (dim.stride[C], bytes) = (bytes as isize, bytes * dim.len);
        }
        let bytes = bytes.next_multiple_of(APART);
        gather.push(Dim { len: count, stride: [bytes as isize, 0, 0] });
        // The parts' results hold elements, so the parts convert the inputs, and their total converts the result.
        let (mut of_parts, mut of_total) = (None, None);
        if let Some((storage @ Storage { types: [a, b, c], .. }, own)) =
            problem.storage.zip(context.kernels.element.stored())
        {
            of_parts = Some(Storage { types: [a, b, own], is_scaled: false }).filter(|parts| parts.types != [own; 3]);
            of_total = (c != own).then_some(Storage { types: [own, own, c], ..storage });
        }
        let total = Problem::new(gather, true, Inputs::default(), problem.size).stored_as(of_total);
        let total = Choice::new(&total, &context.alone());

        let others = problem.total_bytes() * (1.0 - 1.0 / count as f64);
        let (mut steps, mut parts, mut start) = (Vec::new(), Vec::new(), 0);
        for (len, many) in [(cut.len / count + 1, cut.len % count), (cut.len / count, count - cut.len % count)] {
            for _ in 0..many {
                parts.push(SplitPart {
                    step: steps.len(),
                    at: advance([0, 0, (parts.len() * bytes) as isize], start, cut.stride),
                    padding: 1,
                });
                start += len;
            }
            dims[at].len = len;
            let part =
                problem.part(dims.clone()).stored_as(of_parts).among(problem.other_bytes.map(|bytes| bytes + others));
            steps.extend((many > 0).then(|| Choice::new(&part, &context.alone())));
        }
        let mut work = steps[0].work.times(count as f64).shared(count, context.threads.count());
        work += total.work;
        Some((SplitParts { steps, parts, total, bytes: bytes * count }, work))
    }
}
