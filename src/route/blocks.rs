//! Cutting loops into blocks, and blocks into tiles.

use super::loops::{Dim, count, rank, sorted};
use crate::kernel::{Offsets, advance};
use crate::platform::Arrange;

/// The choice of how much of each loop goes into one block.
pub(super) struct BlockSizes {
    dims: Vec<Dim>,
    take: Vec<usize>,
}

impl BlockSizes {
    /// A block of one iteration. Blocks and their insides will be ordered by the strides in `side`.
    pub fn new(dims: &[Dim], side: usize) -> BlockSizes {
        BlockSizes { dims: sorted(dims, side), take: vec![1; dims.len()] }
    }

    /// A block that takes so much of each loop.
    pub fn taking(mut loops: Vec<(Dim, usize)>, side: usize) -> BlockSizes {
        loops.arrange_by_key(|(dim, _)| rank(dim, side));
        let (dims, take) = loops.into_iter().unzip();
        BlockSizes { dims, take }
    }

    /// Blocks of both sets of loops together, with these innermost.
    pub fn beside(self, other: BlockSizes) -> BlockSizes {
        BlockSizes { dims: [self.dims, other.dims].concat(), take: [self.take, other.take].concat() }
    }

    pub fn len(&self) -> usize {
        self.take.iter().product()
    }

    /// Grows the block to at most `target` iterations, and to a multiple of `quantum` where it can, taking first the
    /// loops with the smallest strides in `side`.
    pub fn grow(mut self, side: usize, target: usize, quantum: usize) -> BlockSizes {
        let mut order: Vec<usize> = (0..self.dims.len()).collect();
        order.arrange_by_key(|&at| rank(&self.dims[at], side));
        for at in order {
            let (len, others) = (self.dims[at].len, self.len() / self.take[at]);
            let room = target / others;
            if room >= len {
                self.take[at] = len;
            } else if self.take[at] < len {
                if room > self.take[at] {
                    let fits = |step: &usize| (step * others).is_multiple_of(quantum);
                    let step = (1..=room.min(quantum)).find(fits).unwrap_or(1);
                    let even = len.div_ceil(len.div_ceil(room / step * step));
                    self.take[at] = even.next_multiple_of(step).max(self.take[at]);
                }
                break;
            }
        }
        self
    }

    /// Blocks of neighbouring iterations.
    pub fn blocks(self) -> Blocks {
        let mut blocks = Blocks::new();
        for (dim, take) in self.dims.into_iter().zip(self.take) {
            let outer = Dim { len: dim.len.div_ceil(take), stride: advance([0; 3], take, dim.stride) };
            blocks.push(Dim { len: take, ..dim }, outer, dim.len / take, dim.len % take);
        }
        blocks
    }

    /// Blocks to which a cut loop's iterations are dealt like cards. Those of one block lie far apart, and each is
    /// continued by the next block, so that together they read a tensor as a few unbroken streams.
    pub fn dealt(self) -> Blocks {
        let mut blocks = Blocks::new();
        for (dim, take) in self.dims.into_iter().zip(self.take) {
            // An odd distance keeps the streams in different sets of the cache, if the stride allows that.
            let hands = (dim.len.div_ceil(take) | 1).min(dim.len);
            let take = dim.len.div_ceil(hands);
            let inner = Dim { len: take, stride: advance([0; 3], hands, dim.stride) };
            blocks.push(inner, Dim { len: hands, ..dim }, dim.len - (take - 1) * hands, take - 1);
        }
        blocks
    }
}

/// A loop over blocks.
#[derive(Clone, Copy, Debug)]
struct Outer {
    dim: Dim,
    /// How many of its blocks are whole. They come first.
    whole: usize,
    /// The bit that the others set in the variant.
    bit: usize,
}

/// The length of one of the inner loops in its last blocks.
#[derive(Clone, Copy, Debug)]
struct Tail {
    inner: usize,
    len: usize,
}

/// Where one block starts, and its variant.
#[derive(Clone, Copy)]
pub(super) struct Located {
    pub at: Offsets,
    pub variant: usize,
}

/// Loops cut into blocks. A loop that does not divide evenly ends in shorter blocks, so blocks come in a few
/// *variants*, numbered by which loops are short. Variant 0 is the whole block. Tables are built for each variant,
/// never for the whole loop, so they stay small.
#[derive(Clone, Debug)]
pub(super) struct Blocks {
    /// The loops inside a whole block.
    pub inner: Vec<Dim>,
    outer: Vec<Outer>,
    /// One for each bit.
    tails: Vec<Tail>,
    pub count: usize,
}

impl Blocks {
    fn new() -> Blocks {
        Blocks { inner: Vec::new(), outer: Vec::new(), tails: Vec::new(), count: 1 }
    }

    /// Adds one loop, in two parts. After `whole` steps of the outer part, the inner one has only `short` iterations.
    fn push(&mut self, inner: Dim, outer: Dim, whole: usize, short: usize) {
        if outer.len > 1 {
            self.outer.push(Outer { dim: outer, whole, bit: usize::from(whole < outer.len) << self.tails.len() });
            self.count = self.count.saturating_mul(outer.len);
            if whole < outer.len {
                self.tails.push(Tail { inner: self.inner.len(), len: short });
            }
        }
        if inner.len > 1 {
            self.inner.push(inner);
        }
    }

    /// The innermost loop over blocks, if there is one.
    pub fn onward(&self) -> &[Dim] {
        self.outer.first().map_or(&[], |outer| std::slice::from_ref(&outer.dim))
    }

    /// The iterations in a whole block.
    pub fn len(&self) -> usize {
        count(&self.inner)
    }

    /// Builds something from the inner loops of each variant.
    pub fn variants<T>(&self, mut build: impl FnMut(&[Dim]) -> T) -> Vec<T> {
        let variant = |variant: usize| {
            let mut inner = self.inner.clone();
            for (bit, &Tail { inner: at, len }) in self.tails.iter().enumerate() {
                if variant >> bit & 1 == 1 {
                    inner[at].len = len;
                }
            }
            build(&inner)
        };
        (0..1 << self.tails.len()).map(variant).collect()
    }

    /// The sum over all blocks of a figure that depends on the variant.
    pub fn total(&self, of_variant: impl Fn(usize) -> usize) -> f64 {
        let blocks = |variant: usize| {
            let along = |&Outer { dim, whole, bit }: &Outer| if variant & bit == 0 { whole } else { dim.len - whole };
            self.outer.iter().map(|outer| along(outer) as f64).product::<f64>()
        };
        (0..1 << self.tails.len()).map(|variant| blocks(variant) * of_variant(variant) as f64).sum()
    }

    #[inline(always)]
    pub fn locate(&self, mut block: usize) -> Located {
        let (mut at, mut variant) = ([0; 3], 0);
        for &Outer { dim, whole, bit } in &self.outer {
            if block == 0 {
                break;
            }
            let step;
            (block, step) = divide(block, dim.len);
            at = advance(at, step, dim.stride);
            variant |= if step >= whole { bit } else { 0 };
        }
        Located { at, variant }
    }
}

/// Quotient and remainder, without a division in the commonest case.
#[inline(always)]
pub(super) fn divide(index: usize, len: usize) -> (usize, usize) {
    if index < len { (0, index) } else { (index / len, index % len) }
}

/// Some tiles of one size.
#[derive(Clone, Copy)]
pub(super) struct Class {
    pub size: usize,
    pub tiles: usize,
}

/// `items` divided into the fewest tiles of at most `most`, whose sizes differ by at most one. The larger come first.
pub(super) fn even_tiles(items: usize, most: usize) -> [Class; 2] {
    let tiles = items.div_ceil(most);
    let size = items.div_ceil(tiles);
    let smaller = size * tiles - items;
    [Class { size, tiles: tiles - smaller }, Class { size: size - 1, tiles: smaller }]
}

/// The size of the larger of [`even_tiles`].
pub(super) fn even_size(items: usize, most: usize) -> usize {
    items.div_ceil(items.div_ceil(most))
}

/// A block length of about `target` that cuts `total` into a multiple of `parts` blocks.
pub(super) fn even_length(total: usize, target: usize, parts: usize, quantum: usize) -> usize {
    let blocks = total.div_ceil(target.max(1)).next_multiple_of(parts);
    let exact = total.div_ceil(blocks);
    if exact >= 2 * quantum || blocks == 1 { exact.next_multiple_of(quantum) } else { exact }
}

/// With this many tasks for each thread, it hardly matters whether they divide evenly.
pub(super) const TASKS_PER_THREAD: usize = 8;

/// A table cut into tiles of two neighbouring sizes.
pub(super) struct Tiled<T> {
    pub items: Vec<T>,
    /// The larger size, and how many items are in tiles of it. They come first.
    pub larger: usize,
    pub boundary: usize,
}

impl<T> Tiled<T> {
    pub fn new(items: Vec<T>, most: usize) -> Tiled<T> {
        let [Class { size, tiles }, _] = even_tiles(items.len(), most);
        Tiled { items, larger: size, boundary: size * tiles }
    }

    /// Each size in use, with its items.
    #[inline(always)]
    pub fn classes(&self) -> impl Iterator<Item = (usize, &[T])> {
        let (first, second) = self.items.split_at(self.boundary);
        [(self.larger, first), (self.larger - 1, second)].into_iter().take(1 + usize::from(!second.is_empty()))
    }

    pub fn tiles(&self) -> usize {
        self.classes().map(|(size, items)| items.len() / size).sum()
    }

    pub fn table_bytes(&self) -> usize {
        size_of_val(&self.items[..])
    }
}
