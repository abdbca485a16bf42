//! Splitting, multiplying and joining each block.

use super::estimate::{PlaneBlocking, own_loops};
use crate::kernel::micro::Scale;
use crate::kernel::{A, B, C, Inputs, PLANES, PlaneKernels, PlaneStretch, Pointers};
use crate::platform::{Tasks, Team, is_interrupted, share};
use crate::route::choice::{Choice, Context};
use crate::route::loops::Dim;
use crate::route::operation::{CAPACITY, Op, Operation, Scratch};
use crate::route::problem::Problem;

/// One variant of a block.
struct PlaneVariant {
    /// Each tensor's loops.
    loops: [Vec<Dim>; 3],
    products: Op,
}

pub(super) struct Products {
    blocking: PlaneBlocking,
    kernels: PlaneKernels,
    conjugate: Inputs<bool>,
    /// Bytes in a real number.
    part: usize,
    /// By the variant of the outputs, then of the depth.
    variants: Vec<Vec<PlaneVariant>>,
}

impl Products {
    pub fn new(blocking: PlaneBlocking, kernels: PlaneKernels, problem: &Problem, context: &Context) -> Products {
        let variants = blocking.outputs.variants(|outputs| {
            blocking.depth.variants(|depth| {
                let block = [outputs, depth].concat();
                let (products, context) = blocking.products(problem, &block, context);
                let products = Choice::new(&products, &context).build(&context);
                PlaneVariant { loops: [A, B, C].map(|side| own_loops(&block, side)), products }
            })
        });
        Products { blocking, kernels, conjugate: problem.conjugate, part: problem.size / 2, variants }
    }

    fn buffer_bytes(&self) -> usize {
        PLANES * self.blocking.plane_bytes.iter().sum::<usize>()
    }

    /// Calls `visit` with each run of a tensor's block, and moves `place` past them in the first plane.
    fn walk(&self, loops: &[Dim], side: usize, numbers: *mut u8, place: &mut *mut u8, visit: &impl Fn(PlaneStretch)) {
        if let [inner @ .., outer] = loops
            && !inner.is_empty()
        {
            for step in 0..outer.len as isize {
                self.walk(inner, side, numbers.wrapping_offset(step * outer.stride[side]), place, visit);
            }
            return;
        }
        let (len, stride) = loops.first().map_or((1, 0), |dim| (dim.len, dim.stride[side]));
        let planes = std::array::from_fn(|plane| place.wrapping_add(plane * self.blocking.plane_bytes[side]));
        visit(PlaneStretch { numbers, stride, len, planes });
        *place = place.wrapping_add(len * self.part);
    }

    /// # Safety
    /// As for [`Operation::run`], with this thread's own scratch. No other thread may get the same tasks.
    unsafe fn run_tasks(&self, start: Pointers, scale: Scale, scratch: Scratch, tasks: &mut Tasks) {
        let PlaneBlocking { outputs, depth, plane_bytes: bytes } = &self.blocking;
        let planes = [0, bytes[A], bytes[A] + bytes[B]].map(|before| scratch.after(PLANES * before).start);
        // `held` says which blocks the planes hold.
        let (scratch, mut held) = (scratch.after(self.buffer_bytes()), Inputs::default());
        for task in tasks {
            let outer = outputs.locate(task);
            let (start, variants) = (start.offset(outer.at), &self.variants[outer.variant]);
            for round in 0..depth.count {
                let inner = depth.locate(round);
                let (at, PlaneVariant { loops, products }) = (start.offset(inner.at).0, &variants[inner.variant]);
                for side in [A, B] {
                    let key = Some((at[side], outer.variant, inner.variant));
                    if std::mem::replace(&mut held[side], key) != key {
                        let split = |run| (self.kernels.split)(run, self.conjugate[side]);
                        self.walk(&loops[side], side, at[side], &mut { planes[side] }, &split);
                    }
                }
                products.run(Pointers(planes), Scale::OVERWRITE.for_block(round), scratch, None);
                if is_interrupted() {
                    return;
                }
            }
            self.walk(&variants[0].loops[C], C, start.0[C], &mut { planes[C] }, &|run| (self.kernels.join)(run, scale));
        }
    }
}

impl Operation for Products {
    fn scratch_bytes(&self) -> usize {
        let inside = self.variants.iter().flatten().map(|variant| variant.products.scratch_bytes());
        self.buffer_bytes() + inside.max().unwrap_or(0)
    }

    fn table_bytes(&self) -> usize {
        let loops = |variant: &PlaneVariant| variant.loops.iter().map(|loops| size_of_val(&loops[..])).sum::<usize>();
        self.variants.iter().flatten().map(|variant| variant.products.table_bytes() + CAPACITY * loops(variant)).sum()
    }

    /// Three real terms count as the one complex term that they make.
    fn terms(&self) -> f64 {
        let PlaneBlocking { outputs, depth, .. } = &self.blocking;
        let terms = |variant: &PlaneVariant| variant.products.multiplications() as usize / PLANES;
        outputs.total(|outer| depth.total(|inner| terms(&self.variants[outer][inner])) as usize)
    }

    unsafe fn run(&self, at: Pointers, scale: Scale, scratch: Scratch, team: Option<&mut Team>) {
        share(team, self.blocking.outputs.count, |thread, tasks| self.run_tasks(at, scale, scratch.of(thread), tasks))
    }
}
