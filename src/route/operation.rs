//! A step that is ready to run, on one thread or a team.

use super::name::Route;
use super::problem::Problem;
use crate::kernel::micro::Scale;
use crate::kernel::{A, B, Pointers};
use crate::platform::{Team, is_interrupted};

/// The bytes that a step is charged for its small lists.
const SMALL_LISTS: usize = 3072;
/// A table's vector can have this many times the capacity that it fills.
pub(super) const CAPACITY: usize = 2;

/// A route's tables for one step, and its loops around the microkernels.
pub(super) trait Operation: Send + Sync {
    /// The bytes of buffer that each thread needs.
    fn scratch_bytes(&self) -> usize {
        0
    }

    /// The bytes that it holds, spare capacity included.
    fn table_bytes(&self) -> usize;

    /// The terms that the kernels are asked for, counted from the tables.
    fn terms(&self) -> f64;

    /// Packs its constant inputs for all later runs, which start at one of `starts`. The bytes for that come out of `room`.
    ///
    /// # Safety
    /// Those inputs must be the problem's tensors, and stay as and where they are. The other addresses are not used.
    unsafe fn pack_constants(&self, _starts: &[Pointers], _room: &mut usize) {}

    /// Computes `c = alpha * sum(a * b) + beta * c`, on the team if there is one.
    ///
    /// # Safety
    /// `at` must hold the tensors of the problem that it was built for, `scale` elements of their type, and `scratch`
    /// enough for every thread.
    unsafe fn run(&self, at: Pointers, scale: Scale, scratch: Scratch, team: Option<&mut Team>);
}

/// Each thread's own buffer.
#[derive(Clone, Copy)]
pub(crate) struct Scratch {
    pub start: *mut u8,
    /// From one thread's buffer to the next.
    pub bytes: usize,
}

// SAFETY: each thread takes a different part.
unsafe impl Sync for Scratch {}

impl Scratch {
    pub fn of(self, thread: usize) -> Scratch {
        self.after(thread * self.bytes)
    }

    pub fn after(self, bytes: usize) -> Scratch {
        Scratch { start: self.start.wrapping_add(bytes), ..self }
    }
}

/// An operation, with the problem that it solves.
pub(crate) struct Op {
    pub(super) operation: Box<dyn Operation>,
    pub(crate) problem: Problem,
    /// Whether the operation has `a` and `b` exchanged.
    pub(super) is_swapped: bool,
    /// Whether it uses more than one thread.
    pub(crate) is_shared: bool,
    pub route: Route,
}

impl Op {
    pub(crate) fn scratch_bytes(&self) -> usize {
        self.operation.scratch_bytes()
    }

    pub(crate) fn table_bytes(&self) -> usize {
        SMALL_LISTS + self.operation.table_bytes()
    }

    /// The multiplications that the kernels are asked for.
    pub(crate) fn multiplications(&self) -> f64 {
        if self.problem.unary { 0.0 } else { self.operation.terms() }
    }

    /// The bytes of its inputs and result.
    pub(crate) fn bytes(&self) -> f64 {
        self.problem.total_bytes() - if self.problem.unary { self.problem.bytes[B] } else { 0.0 }
    }

    /// The addresses as the operation wants them.
    #[inline(always)]
    fn oriented(&self, at: Pointers) -> Pointers {
        let mut at = at.offset(self.problem.origin);
        if self.is_swapped {
            at.0.swap(A, B);
        }
        at
    }

    /// # Safety
    /// As for [`Operation::pack_constants`].
    pub(crate) unsafe fn pack_constants(&self, starts: &[Pointers], room: &mut usize) {
        self.operation.pack_constants(&starts.iter().map(|&at| self.oriented(at)).collect::<Vec<_>>(), room)
    }

    /// Does nothing once the work is interrupted, since an earlier step may have left its inputs unwritten.
    ///
    /// # Safety
    /// As for [`Operation::run`].
    #[inline]
    pub(crate) unsafe fn run(&self, at: Pointers, scale: Scale, scratch: Scratch, team: Option<&mut Team>) {
        if !is_interrupted() {
            self.operation.run(self.oriented(at), scale, scratch, team.filter(|_| self.is_shared))
        }
    }
}
