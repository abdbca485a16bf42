//! What a block-sparse step consists of.

use std::ops::Range;

use crate::array::blocks::{Extent, Placement};
use crate::kernel::micro::{MOST_VECTORS, Scale, SegmentKernels, SumCall};
use crate::kernel::{Inputs, Kernels, SimdKernels};
use crate::platform::Caches;

/// The most terms that a tile sums before it is stored. Its columns of `b` then stay in the first-level cache.
pub(super) const PASS_TERMS: usize = 256;
/// The most rows and the most columns that are computed at a time, which bounds the tables of their offsets.
pub(super) const MOST_ROWS: usize = 1024;
pub(super) const MOST_COLUMNS: usize = 512;

/// The numbers of a block of `a` and of a block of `b`.
pub(crate) type Product = Inputs<u32>;

/// A block of `c`.
#[derive(Clone)]
pub(crate) struct Output {
    pub block: u32,
    /// Neighbours with the same number are a group.
    pub group: u32,
    /// At least one.
    pub products: Range<u32>,
}

/// The numbers of a tensor's axes in each role, the innermost first. Those that never have a length above 1 are left out.
#[derive(Clone, Default)]
pub(crate) struct Groups {
    pub batch: Vec<usize>,
    pub rows: Vec<usize>,
    pub columns: Vec<usize>,
    pub depth: Vec<usize>,
}

pub(crate) struct Products {
    pub a: Groups,
    pub b: Groups,
    pub c: Groups,
    /// Whether it is a step on one tensor. `b` is then the number one, and has no axes.
    pub is_unary: bool,
    pub outputs: Vec<Output>,
    pub products: Vec<Product>,
    /// The most terms in any sum.
    pub deepest: usize,
}

impl Products {
    #[inline(always)]
    pub fn of(&self, output: &Output) -> &[Product] {
        &self.products[output.products.start as usize..output.products.end as usize]
    }

    pub fn table_bytes(&self) -> usize {
        self.outputs.capacity() * size_of::<Output>() + self.products.capacity() * size_of::<Product>()
    }
}

/// Blocks at an exposed address.
#[derive(Clone, Copy)]
pub(crate) struct Placed<'a> {
    pub placement: &'a Placement,
    pub base: usize,
}

/// One of them.
#[derive(Clone, Copy)]
pub(super) struct Block<'a> {
    pub start: *mut u8,
    pub axes: &'a [Extent],
}

impl<'a> Placed<'a> {
    #[inline(always)]
    pub(super) fn block(self, block: u32) -> Block<'a> {
        let address = self.base.wrapping_add(self.placement.offsets[block as usize]);
        Block { start: std::ptr::with_exposed_provenance_mut(address), axes: self.placement.axes(block as usize) }
    }
}

/// The tensors of one run of a step.
#[derive(Clone, Copy)]
pub(crate) struct Tensors<'a> {
    pub a: Placed<'a>,
    pub b: Placed<'a>,
    pub c: Placed<'a>,
    pub conjugate: Inputs<bool>,
    pub scale: Scale,
}

/// The kernels of a float type, and the caches that they run in.
#[derive(Clone, Copy)]
pub(crate) struct ProductKernels {
    pub simd: &'static SimdKernels,
    pub segments: SegmentKernels,
    pub scalar: unsafe fn(&SumCall),
    pub caches: Caches,
}

impl ProductKernels {
    /// `None` unless the elements are floats in the usual arithmetic.
    pub fn new(kernels: &Kernels, caches: Caches) -> Option<ProductKernels> {
        Some(ProductKernels { simd: kernels.simd?, segments: kernels.segments()?, scalar: kernels.scalar, caches })
    }

    /// The rows in the highest tile.
    pub(super) fn tile_rows(&self) -> usize {
        MOST_VECTORS * self.simd.lanes
    }
}

/// The bytes of one thread's buffers.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Buffers {
    /// For packed blocks of `a`.
    pub(super) packed: usize,
    /// For sums that the kernel cannot store itself.
    pub(super) sums: usize,
}

/// The widest register.
const REGISTER: usize = 64;

impl Buffers {
    /// One pass of one tile, and a few columns of it.
    pub const LEAST: Buffers = Buffers { packed: PASS_TERMS * MOST_VECTORS * REGISTER, sums: 8 << 10 };
    /// Packed blocks need only stay in the last-level cache, since each pass of them serves many columns. Sums are
    /// written out from the second.
    const MOST: Buffers = Buffers { packed: 2 << 20, sums: 64 << 10 };

    /// Those for steps whose groups read up to so many bytes of `a`. Twice that leaves room for padding.
    pub fn for_groups(bytes: usize) -> Buffers {
        let packed = bytes.min(Buffers::MOST.packed / 2).next_multiple_of(REGISTER) * 2;
        Buffers { packed: packed.max(Buffers::LEAST.packed), ..Buffers::MOST }
    }

    /// Sums are read a whole register at a time, which can reach past the last.
    pub fn bytes(self) -> usize {
        self.packed + self.sums + REGISTER
    }
}
