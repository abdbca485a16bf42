//! Strided loops: fusing them, cutting them into blocks, and listing their offsets.

/// The two inputs and the output of a step, as indices into [`Offsets`].
pub(crate) const A: usize = 0;
pub(crate) const B: usize = 1;
pub(crate) const C: usize = 2;

/// A distance in bytes in each of `a`, `b` and `c`.
pub(crate) type Offsets = [isize; 3];

pub(super) fn plus(at: Offsets, steps: usize, stride: Offsets) -> Offsets {
    // One step past the end of a large array can leave the range of a 32-bit offset. It is compared, never followed.
    [A, B, C].map(|side| at[side].wrapping_add((steps as isize).wrapping_mul(stride[side])))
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

    /// Blocks of neighbouring iterations.
    pub fn blocks(self) -> Blocks {
        let mut blocks = Blocks::new();
        for (dim, take) in self.dims.into_iter().zip(self.take) {
            let outer = Dim { len: dim.len.div_ceil(take), stride: plus([0; 3], take, dim.stride) };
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
            let inner = Dim { len: take, stride: plus([0; 3], hands, dim.stride) };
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

/// Loops cut into blocks. A loop that does not divide evenly ends in shorter blocks, so blocks come in a few
/// *variants*, numbered by which loops are short. Variant 0 is the whole block. Tables are built for each variant,
/// never for the whole loop, so they stay small.
#[derive(Clone, Debug)]
pub(super) struct Blocks {
    /// The loops inside a whole block.
    pub inner: Vec<Dim>,
    outer: Vec<Outer>,
    /// For each bit: which inner loop is short, and its length.
    tails: Vec<(usize, usize)>,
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
                self.tails.push((self.inner.len(), short));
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
            let along = |&Outer { dim, whole, bit }: &Outer| if variant & bit == 0 { whole } else { dim.len - whole };
            self.outer.iter().map(|outer| along(outer) as f64).product::<f64>()
        };
        (0..1 << self.tails.len()).map(|variant| blocks(variant) * of_variant(variant) as f64).sum()
    }

    /// A block's offsets and variant.
    #[inline(always)]
    pub fn locate(&self, mut block: usize) -> (Offsets, usize) {
        let (mut at, mut variant) = ([0; 3], 0);
        for &Outer { dim, whole, bit } in &self.outer {
            if block == 0 {
                break;
            }
            let step;
            (block, step) = split(block, dim.len);
            at = plus(at, step, dim.stride);
            variant |= if step >= whole { bit } else { 0 };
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
