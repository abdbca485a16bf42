//! Strided loops: fusing them, cutting them into blocks, and listing their offsets.

/// The two inputs and the output of a step, as indices into [`Offsets`].
pub(crate) const A: usize = 0;
pub(crate) const B: usize = 1;
pub(crate) const C: usize = 2;

/// A distance in bytes in each of `a`, `b` and `c`.
pub(crate) type Offsets = [isize; 3];

pub(super) fn plus(at: Offsets, steps: usize, stride: Offsets) -> Offsets {
    [A, B, C].map(|side| at[side] + steps as isize * stride[side])
}

/// One loop. Its stride is zero in a tensor that lacks it. In a list of them, the first is the innermost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Dim {
    pub len: usize,
    pub stride: Offsets,
}

/// The number of iterations. It saturates, since plans too large to run are costed too.
pub(super) fn count(dims: &[Dim]) -> usize {
    dims.iter().fold(1, |count, dim| count.saturating_mul(dim.len))
}

/// Where `dim` sorts by its stride in one tensor. Loops that the tensor lacks come last.
pub(super) fn rank(dim: &Dim, side: usize) -> usize {
    dim.stride[side].unsigned_abs().wrapping_sub(1)
}

pub(super) fn sorted(dims: &[Dim], side: usize) -> Vec<Dim> {
    let mut dims = dims.to_vec();
    dims.sort_by_key(|dim| rank(dim, side));
    dims
}

/// Merges loops that step through all three tensors as one would.
pub(super) fn fuse(dims: &mut Vec<Dim>) {
    dims.sort_by_key(|dim| [C, A, B].map(|side| rank(dim, side)));
    let mut at = 0;
    while at < dims.len() {
        let end = plus([0; 3], dims[at].len, dims[at].stride);
        match (at + 1..dims.len()).find(|&next| dims[next].stride == end && end != [0; 3]) {
            Some(next) => dims[at].len *= dims.remove(next).len,
            None => at += 1,
        }
    }
}

/// The offsets of every iteration.
pub(super) fn offsets(dims: &[Dim]) -> Vec<Offsets> {
    let mut table = Vec::with_capacity(count(dims));
    table.push([0; 3]);
    for dim in dims {
        let inner = table.len();
        for step in 1..dim.len {
            for at in 0..inner {
                table.push(plus(table[at], step, dim.stride));
            }
        }
    }
    table
}

/// How many of the first iterations are neighbours in one tensor, whose elements have `size` bytes.
pub(super) fn run(dims: &[Dim], side: usize, size: usize) -> usize {
    let mut run = 1;
    for dim in dims.iter().filter(|dim| dim.len > 1) {
        if dim.stride[side] != (run * size) as isize {
            break;
        }
        run *= dim.len;
    }
    run
}

/// The same with the loops in their best order: the length of the contiguous stretches that they cover.
pub(super) fn stretch(groups: &[&[Dim]], side: usize, size: usize) -> usize {
    let mut run = 1;
    let dims = || groups.iter().copied().flatten();
    while let Some(dim) = dims().find(|dim| dim.len > 1 && dim.stride[side] == (run * size) as isize && size > 0) {
        run *= dim.len;
    }
    run
}

/// The choice of how much of each loop goes into one block.
pub(super) struct Cut {
    dims: Vec<Dim>,
    take: Vec<usize>,
}

impl Cut {
    /// A block of one iteration. Blocks and their insides will be ordered by the strides in `side`.
    pub fn new(dims: &[Dim], side: usize) -> Cut {
        Cut { dims: sorted(dims, side), take: vec![1; dims.len()] }
    }

    /// A block that takes so much of each loop.
    pub fn taking(mut loops: Vec<(Dim, usize)>, side: usize) -> Cut {
        loops.sort_by_key(|(dim, _)| rank(dim, side));
        let (dims, take) = loops.into_iter().unzip();
        Cut { dims, take }
    }

    pub fn len(&self) -> usize {
        self.take.iter().product()
    }

    /// Grows the block to at most `target` iterations, and to a multiple of `quantum` where it can, taking first the
    /// loops with the smallest strides in `side`.
    pub fn grow(mut self, side: usize, target: usize, quantum: usize) -> Cut {
        let mut order: Vec<usize> = (0..self.dims.len()).collect();
        order.sort_by_key(|&at| rank(&self.dims[at], side));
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

    pub fn blocks(self) -> Blocks {
        let mut blocks = Blocks { inner: Vec::new(), outer: Vec::new(), tails: Vec::new(), count: 1 };
        for (dim, take) in self.dims.into_iter().zip(self.take) {
            if take < dim.len {
                let ragged = dim.len % take != 0;
                let tail_bit = usize::from(ragged) << blocks.tails.len();
                blocks
                    .outer
                    .push((Dim { len: dim.len.div_ceil(take), stride: plus([0; 3], take, dim.stride) }, tail_bit));
                blocks.count = blocks.count.saturating_mul(dim.len.div_ceil(take));
                if ragged {
                    blocks.tails.push((blocks.inner.len(), dim.len % take));
                }
            }
            if take > 1 {
                blocks.inner.push(Dim { len: take, ..dim });
            }
        }
        blocks
    }
}

/// Loops cut into blocks. A loop that does not divide evenly ends in a shorter block, so blocks come in a few
/// *variants*, numbered by which loops are short. Variant 0 is the whole block. Tables are built for each variant,
/// never for the whole loop, so they stay small.
#[derive(Clone, Debug)]
pub(super) struct Blocks {
    /// The loops inside a whole block.
    pub inner: Vec<Dim>,
    /// The loops over blocks, each with the bit that its last block sets in the variant.
    outer: Vec<(Dim, usize)>,
    /// For each bit: which inner loop is short, and its length.
    tails: Vec<(usize, usize)>,
    pub count: usize,
}

impl Blocks {
    /// The iterations in a whole block.
    pub fn len(&self) -> usize {
        count(&self.inner)
    }

    /// Builds something from the inner loops of each variant.
    pub fn variants<T>(&self, mut build: impl FnMut(&[Dim]) -> T) -> Vec<T> {
        let variant = |variant: usize| {
            let mut inner = self.inner.clone();
            for (bit, &(at, len)) in self.tails.iter().enumerate() {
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
            let along = |&(dim, bit): &(Dim, usize)| match (bit, variant & bit) {
                (0, _) => dim.len,
                (_, 0) => dim.len - 1,
                _ => 1,
            };
            self.outer.iter().map(|outer| along(outer) as f64).product::<f64>()
        };
        (0..1 << self.tails.len()).map(|variant| blocks(variant) * of_variant(variant) as f64).sum()
    }

    /// A block's offsets and variant.
    #[inline(always)]
    pub fn locate(&self, mut block: usize) -> (Offsets, usize) {
        let (mut at, mut variant) = ([0; 3], 0);
        for &(dim, tail_bit) in &self.outer {
            if block == 0 {
                break;
            }
            let step;
            (block, step) = split(block, dim.len);
            at = plus(at, step, dim.stride);
            variant |= if step + 1 == dim.len { tail_bit } else { 0 };
        }
        (at, variant)
    }
}

/// Quotient and remainder, without a division in the commonest case.
#[inline(always)]
pub(super) fn split(index: usize, len: usize) -> (usize, usize) {
    if index < len { (0, index) } else { (index / len, index % len) }
}

/// `items` divided into the fewest groups of at most `most`, whose sizes differ by at most one:
/// the larger size and its number of groups, then the smaller.
pub(super) fn even_groups(items: usize, most: usize) -> [(usize, usize); 2] {
    let groups = items.div_ceil(most);
    let larger = items.div_ceil(groups);
    let smaller_groups = larger * groups - items;
    [(larger, groups - smaller_groups), (larger - 1, smaller_groups)]
}

/// A block length of about `target` that cuts `total` into a multiple of `parts` blocks.
pub(super) fn share(total: usize, target: usize, parts: usize, quantum: usize) -> usize {
    let blocks = total.div_ceil(target.max(1)).next_multiple_of(parts);
    let exact = total.div_ceil(blocks);
    if exact >= 2 * quantum || blocks == 1 { exact.next_multiple_of(quantum) } else { exact }
}
