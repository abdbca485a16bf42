//! Runs the steps of a block-sparse contraction.

use std::borrow::Cow;
use std::cell::Cell;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use super::machine::Clock;
use crate::array::blocks::{Blocks, BlocksView, Placement, Structure};
use crate::array::{Factors, Halt, unless_halted};
use crate::kernel::micro::{Beta, Scale};
use crate::kernel::{ElementType, Elementwise, Inputs, Row};
use crate::platform::memory::{ALIGN, Workspace};
use crate::platform::{LINGER, Team, is_interrupted, share};
use crate::route::products::{self, Buffers, Placed, ProductKernels, Products, Tasks, Tensors};

thread_local! {
    /// When this thread last ended a run that threads could share. Brief runs wake helpers only if they follow each other
    /// so closely that those stay awake. The tasks are the same either way, and so are the bits.
    static LAST_END: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// How the steps see an operand.
pub(crate) struct BlockOperand {
    pub structure: Arc<Structure>,
    /// For a dense array, the blocks that it is cut into.
    pub cut: Option<Arc<Structure>>,
    /// The axes whose label an earlier one has.
    pub repeats: Vec<Repeat>,
}

#[derive(Clone, Copy)]
pub(crate) struct Repeat {
    pub axis: usize,
    pub first: usize,
}

impl BlockOperand {
    /// The structure whose blocks the steps know by number.
    pub fn blocks(&self) -> &Structure {
        self.cut.as_ref().unwrap_or(&self.structure)
    }

    /// The bytes of the placements that a run makes for it.
    pub fn run_bytes(&self) -> usize {
        let copies = usize::from(self.cut.is_some()) + usize::from(!self.repeats.is_empty());
        copies * Placement::bytes_for(self.blocks().count(), self.structure.rank())
    }

    /// Where its blocks lie. On a diagonal, a label's first axis steps along all of them.
    fn placement<'a>(&self, view: &'a BlocksView) -> Cow<'a, Placement> {
        let mut placement = self.cut.as_ref().map_or(Cow::Borrowed(view.placement()), |cut| Cow::Owned(view.cut(cut)));
        for &Repeat { axis, first } in &self.repeats {
            for axes in placement.to_mut().extents.chunks_exact_mut(self.structure.rank()) {
                axes[first].stride = axes[first].stride.wrapping_add(axes[axis].stride);
            }
        }
        placement
    }
}

pub(crate) struct BlockStep {
    /// The operands are numbered from 0, and each step's result takes the next number.
    pub a: usize,
    /// `None` in a step on one tensor.
    pub b: Option<usize>,
    pub products: Products,
    /// For each slab of its band.
    pub tasks: Vec<Tasks>,
    /// Of its result. That of the last step is packed.
    pub placement: Arc<Placement>,
    pub bytes: usize,
    /// Where that lies in the arena, unless the step is the last.
    pub offset: usize,
}

/// Neighbouring steps, which all run on one slab of their outputs before any runs on the next.
pub(crate) struct Band {
    pub steps: Range<usize>,
    pub slabs: usize,
    /// Whether each thread takes whole slabs, and so has inner results of its own.
    pub is_dealt_out: bool,
    /// The bytes of the results of all steps but the last, which is the distance from one thread's to the next's.
    pub inner_bytes: usize,
}

/// Whoever builds one answers for its steps: their blocks are those of their tensors, no two results that are needed at
/// once overlap in the arena, and the last step writes every block of `result`.
pub(crate) struct BlockProgram {
    pub element: ElementType,
    pub kernels: ProductKernels,
    pub threads: usize,
    /// Whether a run is over before a sleeping thread could help.
    pub is_brief: bool,
    /// Whether it may take no more memory than it needs.
    pub is_limited: bool,
    pub buffers: Buffers,
    pub operands: Vec<BlockOperand>,
    /// At least one.
    pub steps: Vec<BlockStep>,
    pub bands: Vec<Band>,
    /// A multiple of [`ALIGN`].
    pub arena_bytes: usize,
    pub result: Arc<Structure>,
}

/// What one run is given.
pub(crate) struct BlockRun<'a> {
    pub operands: &'a [BlocksView<'a>],
    pub memory: &'a mut Workspace,
    /// Takes the nanoseconds of each step.
    pub clock: Option<&'a Clock>,
}

/// Why nothing, or not all, was added to a tensor.
pub(crate) enum Unwritten {
    /// It lacks this block of the result.
    Lacks(usize),
    Halted(Halt),
}

impl BlockProgram {
    /// Whether it was made for these operands.
    pub fn suits(&self, operands: &[BlocksView]) -> bool {
        let suits = |(view, own): (&BlocksView, &BlockOperand)| {
            view.element() == self.element && **view.structure() == *own.structure
        };
        operands.len() == self.operands.len() && operands.iter().zip(&self.operands).all(suits)
    }

    /// The arena, each thread's buffers, and the number one.
    pub fn workspace_bytes(&self) -> usize {
        self.arena_bytes.saturating_add(self.threads * self.buffers.bytes() + ALIGN)
    }

    fn last(&self) -> &BlockStep {
        &self.steps[self.steps.len() - 1]
    }

    pub fn run(&self, run: BlockRun) -> Result<Blocks<'static>, Halt> {
        let BlockStep { placement, bytes, .. } = self.last();
        // SAFETY: unless it is dropped, the last step writes every block.
        unsafe {
            let result = Blocks::unwritten(Arc::clone(&self.result), Arc::clone(placement), *bytes, self.element)?;
            self.write(run, Placed { placement, base: result.view().base() }, Scale::OVERWRITE)?;
            Ok(result)
        }
    }

    /// `out = alpha * result + beta * out`. `out` must be writable, and have the result's sections.
    pub fn run_into(&self, run: BlockRun, out: &mut Blocks, factors: Factors) -> Result<(), Unwritten> {
        let (view, scale) = (out.view(), factors.scale(self.element));
        let own = view.structure();
        assert!(out.is_writable() && view.element() == self.element && own.sections() == self.result.sections());
        let (mut placement, mut is_written) = (Cow::Borrowed(view.placement()), Vec::new());
        if !own.has_blocks_of(&self.result) {
            let find = |block: usize| own.find(self.result.place(block)).ok_or(Unwritten::Lacks(block));
            let targets: Vec<usize> = (0..self.result.count()).map(find).collect::<Result<_, _>>()?;
            is_written.resize(own.count(), false);
            targets.iter().for_each(|&block| is_written[block] = true);
            placement = Cow::Owned(placement.select(&targets));
        }
        // SAFETY: the blocks have the result's shapes and type, and are borrowed exclusively.
        unsafe {
            self.write(run, Placed { placement: &placement, base: view.base() }, scale).map_err(Unwritten::Halted)?;
            let others = (0..is_written.len()).filter(|&block| !is_written[block] && scale.beta != Beta::One);
            others.into_iter().try_for_each(|block| out.scale(block, scale.beta)).map_err(Unwritten::Halted)
        }
    }

    /// # Safety
    /// `result` must be the result's blocks, which nothing else uses, and `scale` of their type.
    unsafe fn write(&self, run: BlockRun, result: Placed, scale: Scale) -> Result<(), Halt> {
        let BlockRun { operands, memory, clock } = run;
        assert!(self.suits(operands));
        let bytes = self.workspace_bytes();
        let start = if self.is_limited { memory.reserve(bytes) } else { memory.reserve_with_room(bytes) };
        let start = start.ok_or(Halt::OutOfMemory(bytes as f64))?;
        // A step on one tensor multiplies it by the number one, which is kept first.
        self.element.apply(Elementwise::One, Row::in_place(start, 1));
        let one = Placement { rank: 0, offsets: vec![0], extents: Vec::new() };
        let one = Placed { placement: &one, base: start.expose_provenance() };
        let scratch = one.base + ALIGN;
        let arena = scratch + self.threads * self.buffers.bytes();

        let placements: Vec<_> = self.operands.iter().zip(operands).map(|(own, view)| own.placement(view)).collect();
        let run =
            Running { program: self, operands, placements: &placements, one, result, scale, scratch, arena, clock };
        let run_steps =
            |mut team: Option<&mut Team>| self.bands.iter().for_each(|band| run.band(band, team.as_deref_mut()));
        if self.threads == 1 {
            run_steps(None);
        } else {
            let is_alone = self.is_brief && LAST_END.get().is_none_or(|end| end.elapsed() > LINGER);
            if is_alone {
                run_steps(None)
            } else {
                Team::lend(self.threads, |team| run_steps(Some(team)))
            }
            LAST_END.set(Some(Instant::now()));
        }
        unless_halted()
    }
}

/// The addresses of one run.
struct Running<'a> {
    program: &'a BlockProgram,
    operands: &'a [BlocksView<'a>],
    placements: &'a [Cow<'a, Placement>],
    one: Placed<'a>,
    result: Placed<'a>,
    scale: Scale,
    scratch: usize,
    arena: usize,
    clock: Option<&'a Clock>,
}

/// # Safety
/// Each method needs what [`BlockProgram::write`] does, and that the bands before have run.
impl Running<'_> {
    unsafe fn band(&self, band: &Band, mut team: Option<&mut Team>) {
        if !band.is_dealt_out || team.is_none() {
            return (0..band.slabs).for_each(|slab| self.slab(band, slab, None, team.as_deref_mut()));
        }
        // The slabs are taken in order, the longest first.
        let next = AtomicUsize::new(0);
        share(team, band.slabs, |thread, turns| {
            // SAFETY: no two slabs write the same block of the band's last result.
            turns.for_each(|_| unsafe { self.slab(band, next.fetch_add(1, Relaxed), Some(thread), None) })
        });
    }

    /// Runs a slab on one of several threads that each have their own, or else on the whole team.
    unsafe fn slab(&self, band: &Band, slab: usize, thread: Option<usize>, mut team: Option<&mut Team>) {
        let (BlockProgram { steps, kernels, buffers, threads, .. }, operands) = (self.program, self.operands);
        let (own, sharers) = thread.map_or((0, 1), |thread| (thread, band.slabs.min(*threads)));
        let placed = |tensor: usize| match tensor.checked_sub(operands.len()) {
            None => Placed { placement: &self.placements[tensor], base: operands[tensor].base() },
            Some(at) if at + 1 == steps.len() => self.result,
            Some(at) => {
                let is_inner = band.steps.contains(&at) && at + 1 < band.steps.end;
                let offset = steps[at].offset + if is_inner { own * band.inner_bytes } else { 0 };
                Placed { placement: &steps[at].placement, base: self.arena + offset }
            }
        };
        let is_conjugated = |tensor: usize| operands.get(tensor).is_some_and(|view| view.is_conjugated);
        for at in band.steps.clone().take_while(|_| !is_interrupted()) {
            let step = &steps[at];
            let tensors = Tensors {
                a: placed(step.a),
                b: step.b.map_or(self.one, placed),
                c: placed(operands.len() + at),
                conjugate: Inputs { a: is_conjugated(step.a), b: step.b.is_some_and(is_conjugated) },
                scale: if at + 1 == steps.len() { self.scale } else { Scale::OVERWRITE },
            };
            let (started, scratch) =
                (self.clock.map(|clock| (clock, Instant::now())), self.scratch + own * buffers.bytes());
            products::run(&step.products, &step.tasks[slab], tensors, *kernels, *buffers, scratch, team.as_deref_mut());
            if let Some((clock, started)) = started {
                clock[at].fetch_add(started.elapsed().as_nanos() as u64 / sharers as u64, Relaxed);
            }
        }
    }
}
