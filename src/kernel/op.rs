//! A step that is ready to run, on one thread or a team.

use std::fmt;

use super::dims::{A, B};
use super::micro::{Pointers, Scale};
use super::problem::Problem;
#[cfg(feature = "blas")]
use super::route::blas::Gemm;
use super::route::{lanes, split, staged, sums, tiles};
use super::team::{Tasks, Team};

/// The bytes that an operation is charged for its small lists.
const ALLOWANCE: usize = 3072;

/// How a step is computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Route {
    /// Register tiles, for matrix-shaped steps and outer products.
    Tiles,
    /// Vectors along a batch, for elementwise products, batches of small matrices, permutations and sums of rows.
    Lanes,
    /// Vectors along the sum.
    Dots,
    /// Scalar loops, for tiny steps and for element types without SIMD kernels.
    Scalar,
    /// A matrix product in BLAS.
    Blas,
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

pub(super) enum Kind {
    Tiles(Box<tiles::Tiles>),
    Lanes(Box<lanes::Lanes>),
    Sums(Box<sums::Sums>),
    #[cfg(feature = "blas")]
    Blas(Box<Gemm>),
    Split(Box<split::Split<Op>>),
    Staged(Box<staged::Staged>),
}

pub(crate) struct Op {
    pub(super) kind: Kind,
    /// Whether `kind` has `a` and `b` exchanged.
    pub(super) swapped: bool,
    pub(super) shared: bool,
    pub(super) problem: Problem,
    pub route: Route,
}

/// How a step is arranged around its route.
#[cfg(test)]
#[derive(Debug, PartialEq)]
pub(crate) enum Arrangement {
    Split {
        parts: usize,
    },
    /// Whether each of `a`, `b` and `c` is.
    Staged([bool; 3]),
    Shared {
        panels: usize,
    },
}

/// Each thread's own buffer.
#[derive(Clone, Copy)]
pub(super) struct Scratch {
    pub start: *mut u8,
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

impl Op {
    /// Whether it uses more than one thread.
    pub(crate) fn is_shared(&self) -> bool {
        self.shared
    }

    #[cfg(test)]
    pub(crate) fn arrangement(&self) -> Option<Arrangement> {
        match &self.kind {
            Kind::Split(split) => Some(Arrangement::Split { parts: split.parts.len() }),
            Kind::Staged(staged) => Some(Arrangement::Staged(staged.staged())),
            Kind::Tiles(tiles) => tiles.panels().map(|panels| Arrangement::Shared { panels }),
            _ => None,
        }
    }

    /// The bytes of buffer that each thread needs.
    pub(super) fn scratch_bytes(&self) -> usize {
        match &self.kind {
            Kind::Tiles(tiles) => tiles.scratch_bytes(),
            Kind::Lanes(lanes) => lanes.scratch_bytes(),
            Kind::Split(split) => split.scratch_bytes(),
            Kind::Staged(staged) => staged.scratch_bytes(),
            _ => 0,
        }
    }

    /// The bytes that the operation itself takes. Tables count twice, for their spare capacity.
    pub(super) fn table_bytes(&self) -> usize {
        ALLOWANCE
            + 2 * match &self.kind {
                Kind::Tiles(tiles) => tiles.table_bytes(),
                Kind::Lanes(lanes) => lanes.table_bytes(),
                Kind::Sums(sums) => sums.table_bytes(),
                #[cfg(feature = "blas")]
                Kind::Blas(_) => 0,
                Kind::Split(split) => return ALLOWANCE + split.table_bytes(),
                Kind::Staged(staged) => return ALLOWANCE + staged.table_bytes(),
            }
    }

    /// The multiplications that the kernels are asked for, counted from their tables.
    pub(crate) fn multiplications(&self) -> f64 {
        match &self.kind {
            _ if self.problem.unary => 0.0,
            Kind::Tiles(tiles) => tiles.terms(),
            Kind::Lanes(lanes) => lanes.terms(),
            Kind::Sums(sums) => sums.terms(),
            #[cfg(feature = "blas")]
            Kind::Blas(gemm) => gemm.terms(),
            Kind::Split(split) => split.terms(),
            Kind::Staged(staged) => staged.terms(),
        }
    }

    /// The bytes of its inputs and result.
    pub(crate) fn bytes(&self) -> f64 {
        self.problem.total_bytes() - if self.problem.unary { self.problem.bytes[B] } else { 0.0 }
    }

    /// # Safety
    /// `at` must hold the problem's tensors, `scale` elements of their type, and `scratch` enough for every thread.
    #[inline]
    pub(super) unsafe fn run(&self, at: Pointers, scale: Scale, scratch: Scratch, team: Option<&mut Team>) {
        let mut at = at.offset(self.problem.origin);
        if self.swapped {
            at.0.swap(A, B);
        }
        let team = team.filter(|_| self.shared);
        match &self.kind {
            Kind::Tiles(tiles) => tiles.run(at, scale, scratch, team),
            Kind::Lanes(lanes) => {
                share(team, lanes.tasks(), |thread, tasks| lanes.run(at, scale, scratch.of(thread).start, tasks))
            }
            Kind::Sums(sums) => share(team, sums.tasks(), |_, tasks| sums.run(at, scale, tasks)),
            #[cfg(feature = "blas")]
            Kind::Blas(gemm) => gemm.run(at, scale),
            Kind::Split(split) => split.run(at, scale, scratch, team),
            Kind::Staged(staged) => {
                share(team, staged.tasks(), |thread, tasks| staged.run(at, scale, scratch.of(thread), tasks))
            }
        }
    }
}

/// Runs tasks on the team, or on this thread alone.
#[inline(always)]
pub(super) fn share(team: Option<&mut Team>, tasks: usize, job: impl Fn(usize, &mut Tasks) + Sync) {
    match team {
        Some(team) => team.run(tasks, &job),
        None => job(0, &mut Tasks::alone(tasks)),
    }
}
