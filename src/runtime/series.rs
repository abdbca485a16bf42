//! Programs that run in turn on the same operands, in one block of memory, and add to several results.

use std::sync::Arc;

use super::machine::Machine;
use super::program::Program;
use super::windows::Window;
use crate::array::{Array, Constant, Halt, Layout, Operands, Packed, Results};
use crate::kernel::{ElementType, Kernels, Semiring};

/// The runs that a series is compiled for.
#[derive(Clone)]
pub(crate) struct Signature {
    /// The layout of every array that programs may read.
    pub arrays: Arc<[Layout]>,
    /// The arrays that a run is given, in their order.
    pub given: Vec<usize>,
    pub results: Arc<[Layout]>,
    /// Whether new results have those layouts.
    pub makes_results: bool,
    /// Whether every write can apply a factor. A step on a real operand among complex ones must be compiled for it.
    pub takes_factors: bool,
    pub has_rescaling: bool,
}

/// What multiplies a write.
#[derive(Clone, Copy)]
pub(crate) struct Coefficient {
    /// The number of the term whose coefficient it is.
    pub term: usize,
    pub is_conjugated: bool,
}

pub(super) struct SeriesMember {
    pub machine: Machine,
    /// One for each write.
    pub coefficients: Vec<Coefficient>,
}

pub(crate) struct Series {
    pub(super) element: ElementType,
    pub(super) semiring: Semiring,
    pub(super) signature: Signature,
    pub(super) members: Vec<SeriesMember>,
    /// For each array, its elements if it is constant. Holding them means that they can neither change nor move.
    constants: Vec<Option<Arc<dyn Constant>>>,
    /// The addresses of the arrays and of the results, for the length of a run.
    pub(super) array_starts: Vec<*mut u8>,
    pub(super) result_starts: Vec<*mut u8>,
    /// The layouts of new results, if it makes any.
    pub(super) new_results: Vec<Packed>,
    /// For each result, whether this run has not applied its beta yet.
    pub(super) is_blank: Vec<bool>,
    /// Room for each write's product of its coefficient and the run's alpha, once a run has needed it.
    pub(super) products: Option<Array>,
    pub(super) memory_bytes: usize,
    /// Whether it can run [the short way](super::single).
    pub(super) is_single: bool,
}

// SAFETY: the addresses are those of its own constants, or are used only while a run borrows their arrays.
unsafe impl Send for Series {}
// SAFETY: nothing behind a shared reference changes.
unsafe impl Sync for Series {}

impl Series {
    /// `constants` has an entry for each array.
    pub fn new(kernels: &Kernels, signature: Signature, constants: Vec<Option<Arc<dyn Constant>>>) -> Series {
        let (element, results) = (kernels.element, &signature.results);
        let start = |(constant, layout): (&Option<Arc<dyn Constant>>, &Layout)| {
            let Some(view) = constant.as_ref().map(|array| array.view()) else { return std::ptr::null_mut() };
            assert!(view.element() == element && view.has_layout(layout), "a constant has its own layout");
            view.start().cast_mut()
        };
        let is_dense = (signature.makes_results || signature.has_rescaling)
            .then(|| results.iter().all(|result| result.is_dense() && result.reading.is_plain()));
        assert!(is_dense != Some(false) && (!signature.has_rescaling || kernels.float.is_some()));
        assert!(signature.given.iter().all(|&array| constants[array].is_none()));
        Series {
            element,
            semiring: kernels.semiring,
            members: Vec::new(),
            array_starts: constants.iter().zip(&*signature.arrays).map(start).collect(),
            result_starts: vec![std::ptr::null_mut(); results.len()],
            new_results: results.iter().filter(|_| signature.makes_results).map(Packed::like).collect(),
            is_blank: vec![true; results.len()],
            products: None,
            memory_bytes: 0,
            is_single: false,
            constants,
            signature,
        }
    }

    /// Adds a program that was built with the series' kernels. Its steps may take only the series' constants for
    /// constant. Packing those takes bytes out of `room`.
    pub fn push(&mut self, program: Program, coefficients: Vec<Coefficient>, room: &mut usize) -> Result<(), Halt> {
        let Signature { arrays, given, results, has_rescaling, .. } = &self.signature;
        let is_bound = |array: &usize| self.constants[*array].is_some() || given.binary_search(array).is_ok();
        assert!(program.operands == *arrays && program.results == *results && program.leaves.iter().all(is_bound));
        assert!(coefficients.len() == program.writes.len() && program.tensor_bytes.is_empty() != *has_rescaling);
        let is_only_write = |window: &Window| {
            let writes = self.programs().chain([&program]).flat_map(|program| &program.writes);
            writes.filter(|&&result| result == program.writes[window.number]).count() == 1
        };
        assert!(program.windows.writes.iter().all(is_only_write), "a window holds a result's whole sum");
        let too_large = Halt::OutOfMemory(program.working_bytes() as f64);
        let mut machine = Machine::new(program, self.element.size).ok_or(too_large)?;
        if machine.program.slicing.labels.is_empty() && *room > 0 {
            // SAFETY: the constants have their starts, and the series holds them for as long as the machine lives.
            unsafe { machine.pack_constants(&self.array_starts, room) };
        }
        self.memory_bytes = self.memory_bytes.max(machine.memory_bytes);
        let Program { slicing, windows, .. } = &machine.program;
        let is_whole = machine.covers == [true] && slicing.labels.is_empty() && windows.is_empty();
        self.is_single = self.members.is_empty() && results.len() == 1 && is_whole && !has_rescaling;
        self.members.push(SeriesMember { machine, coefficients });
        Ok(())
    }

    pub fn programs(&self) -> impl Iterator<Item = &Program> + Clone {
        self.members.iter().map(|member| &member.machine.program)
    }

    /// The bytes of the block of memory that the programs share.
    pub fn memory_bytes(&self) -> usize {
        self.memory_bytes
    }

    /// Notes where the operands start. Returns whether they have the type and the layouts that it is compiled for.
    pub(super) fn bind_operands(&mut self, operands: &dyn Operands) -> bool {
        let Signature { arrays, given, .. } = &self.signature;
        let bind = |(position, &array): (usize, &usize)| {
            let view = operands.view(position);
            self.array_starts[array] = view.start().cast_mut();
            view.element() == self.element && view.has_layout(&arrays[array])
        };
        operands.count() == given.len() && given.iter().enumerate().all(bind)
    }

    /// Notes where the operands and any given results start. Returns whether it is compiled for them.
    #[inline]
    pub(super) fn bind(&mut self, operands: &dyn Operands, results: Option<&mut (dyn Results + '_)>) -> bool {
        if !self.bind_operands(operands) {
            return false;
        }
        let signature = &self.signature;
        let Some(results) = results else { return signature.makes_results };
        results.count() == signature.results.len()
            && signature.results.iter().zip(&mut self.result_starts).enumerate().all(|(at, (layout, start))| {
                let mut result = results.view_mut(at);
                *start = result.start();
                result.shared().element() == self.element && result.shared().has_layout(layout)
            })
    }
}
