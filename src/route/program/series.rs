//! Programs that run in turn on the same operands, in one block of memory, and add to several results.

use std::sync::Arc;

use ndarray::ArrayD;

use super::array::{ArrayLike, Layout};
use super::core::{Clock, Part};
use super::listing::Program;
use super::machine::{Halt, Machine, unless_interrupted};
use super::results::{Fresh, Results};
use super::upkeep::UpkeepState;
use crate::kernel::Element;
use crate::kernel::micro::{Beta, Scale};
use crate::platform::memory::Workspace;

/// The operand at a position, of those that are not constant.
pub(crate) type Given<'a, T> = &'a dyn Fn(usize) -> &'a dyn ArrayLike<T>;

/// Where a program finds one of its operands.
#[derive(Clone)]
pub(crate) enum Source<T> {
    Given(usize),
    /// A series holds it, so it can neither change nor move.
    Constant(Arc<ArrayD<T>>),
}

impl<T> Source<T> {
    pub fn array<'a: 'b, 'b>(&'b self, given: Given<'a, T>) -> &'b dyn ArrayLike<T> {
        match self {
            Source::Given(position) => given(*position),
            Source::Constant(array) => &**array,
        }
    }
}

pub(crate) struct Member<T> {
    pub machine: Machine<T>,
    /// What multiplies each of its writes; `None` is one.
    pub coefficients: Vec<Option<T>>,
}

pub(crate) struct Series<T> {
    members: Vec<Member<T>>,
    sources: Arc<[Source<T>]>,
    results: Vec<Layout>,
    /// For each result, whether nothing has been written to it in this run.
    is_blank: Vec<bool>,
    memory: Workspace,
    /// The value of an empty sum.
    zero: T,
    /// Set for a run, in which it passes from program to program.
    pub upkeep: Option<Box<UpkeepState>>,
}

impl<T: Element> Series<T> {
    pub fn new(sources: Arc<[Source<T>]>, results: Vec<Layout>, zero: T) -> Self {
        let (members, is_blank) = (Vec::new(), vec![true; results.len()]);
        Series { members, sources, results, is_blank, memory: Workspace::default(), zero, upkeep: None }
    }

    /// Its steps may take only this series' constants for constant. Packing those takes bytes out of `room`.
    pub fn push(&mut self, mut member: Member<T>, room: &mut usize) {
        let core = &mut member.machine.core;
        assert!(core.program.results == self.results && member.coefficients.len() == core.outputs.len());
        self.memory = [std::mem::take(&mut self.memory), std::mem::take(&mut core.memory)]
            .into_iter()
            .max_by_key(Workspace::bytes)
            .unwrap_or_default();
        for (&operand, address) in core.program.leaves.iter().zip(&mut core.leaves) {
            if let Source::Constant(array) = &self.sources[operand] {
                assert!(core.program.operands[operand].describes(&**array), "a constant has its own layout");
                *address = array.as_ptr().cast_mut().cast();
            }
        }
        if core.program.slicing.labels.is_empty() && *room > 0 {
            // SAFETY: the constants were bound just now, and `self.sources` holds them for as long as the machine lives.
            unsafe { core.pack_constants(room) };
        }
        self.members.push(member);
    }

    pub fn programs(&self) -> impl Iterator<Item = &Program> {
        self.members.iter().map(|member| member.machine.program())
    }

    /// The bytes of the block of memory that the programs share.
    pub fn memory_bytes(&self) -> usize {
        self.members.iter().map(|member| member.machine.memory_bytes()).max().unwrap_or(0)
    }

    /// The block itself, which may be taken or replaced between runs.
    pub fn memory(&mut self) -> &mut Workspace {
        &mut self.memory
    }

    /// Overwrites the results. There is a clock for each program, or none.
    pub fn run<'a>(
        &mut self,
        given: Given<'a, T>,
        results: &mut dyn Results<T>,
        clocks: &[&Clock],
    ) -> Result<(), Halt> {
        let sources = self.sources.clone();
        let bind = |machine: &mut Machine<T>| machine.bind_each(|at| sources[at].array(given));
        self.members.iter_mut().try_for_each(|member| bind(&mut member.machine))?;
        // Asking for its start can change an array's strides.
        let is_as_compiled =
            |(at, layout): (usize, &Layout)| !results.start(at).is_null() && results.has_layout(at, layout);
        if !self.results.iter().enumerate().all(is_as_compiled) {
            return Err(Halt::Stale);
        }
        let bytes = self.memory_bytes();
        self.memory.reserve(bytes).ok_or(Halt::NoMemory)?;
        self.is_blank.fill(true);
        for (at, Member { machine, coefficients }) in self.members.iter_mut().enumerate() {
            for (write, &result) in machine.core.program.writes.iter().enumerate() {
                let is_blank = std::mem::replace(&mut self.is_blank[result], false);
                let overwrites = is_blank && machine.fills[write] && self.upkeep.is_none();
                if is_blank && !overwrites {
                    results.fill(result, self.zero);
                }
                let alpha = coefficients[write].as_ref().map(|alpha| std::ptr::from_ref(alpha).cast());
                machine.core.outputs[write].scale =
                    Scale { alpha, beta: if overwrites { Beta::Zero } else { Beta::One } };
            }
            for (output, &result) in machine.core.outputs.iter_mut().zip(&machine.core.program.writes) {
                output.start = results.start(result).cast();
            }

            std::mem::swap(&mut machine.core.memory, &mut self.memory);
            machine.set_upkeep(self.upkeep.take());
            let slices = machine.program().slicing.slices().unwrap_or(0);
            let setup = (!machine.program().slicing.labels.is_empty()).then_some(Part::Setup);
            let mut outcome = Ok(());
            for part in setup.into_iter().chain((0..slices).map(Part::Slice)) {
                if outcome.is_err() || machine.has_lost() {
                    break;
                }
                // SAFETY: the arrays have the layouts that the program was checked for, and the results are borrowed
                // exclusively. A result is overwritten or zeroed before anything is added to it.
                unsafe { machine.core.run(part, clocks.get(at).copied()) };
                // A slice has moved the leaves.
                outcome = setup.map_or(Ok(()), |_| bind(machine)).and(unless_interrupted());
            }
            std::mem::swap(&mut machine.core.memory, &mut self.memory);
            self.upkeep = machine.set_upkeep(None);
            outcome?;
        }
        (0..self.results.len()).filter(|&at| self.is_blank[at]).for_each(|at| results.fill(at, self.zero));
        Ok(())
    }

    /// Runs into new arrays, if it is compiled for dense ones.
    pub fn fill<'a>(&mut self, given: Given<'a, T>) -> Result<Vec<ArrayD<T>>, Halt> {
        if !self.results.iter().all(Layout::is_row_major) {
            return Err(Halt::Stale);
        }
        let mut results: Vec<Fresh<T>> =
            self.results.iter().map(Fresh::new).collect::<Option<_>>().ok_or(Halt::NoMemory)?;
        self.run(given, &mut results, &[])?;
        // SAFETY: the run has filled every result.
        Ok(results.into_iter().map(|fresh| unsafe { fresh.assume_filled() }).collect())
    }
}
