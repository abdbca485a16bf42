//! Where the elements of blocks lie.

use crate::platform::Arrange;

/// One axis of a block. Its stride is in bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Extent {
    pub len: usize,
    pub stride: isize,
}

impl Extent {
    pub const UNIT: Extent = Extent { len: 1, stride: 0 };
}

/// The shape, the strides and the start of each of some blocks.
#[derive(Clone, Default)]
pub(crate) struct Placement {
    pub rank: usize,
    /// The bytes from a base address to each block's first element. They wrap around.
    pub offsets: Vec<usize>,
    /// The blocks' axes, end to end.
    pub extents: Vec<Extent>,
}

impl Placement {
    /// The `stored` ones of so many blocks, row-major and end to end, and their bytes, which saturate. `length` gives
    /// that of a block's axis.
    #[inline]
    pub fn packed(
        count: usize,
        stored: impl Iterator<Item = usize>,
        rank: usize,
        size: usize,
        length: impl Fn(usize, usize) -> usize,
    ) -> (Placement, usize) {
        let (mut offsets, mut extents, mut end) = (vec![0; count], vec![Extent::UNIT; count * rank], 0usize);
        for block in stored {
            let mut bytes = size;
            for (axis, extent) in extents[block * rank..][..rank].iter_mut().enumerate().rev() {
                *extent = Extent { len: length(block, axis), stride: bytes as isize };
                bytes = bytes.saturating_mul(extent.len);
            }
            (offsets[block], end) = (end, end.saturating_add(bytes));
        }
        (Placement { rank, offsets, extents }, end)
    }

    #[inline(always)]
    pub fn axes(&self, block: usize) -> &[Extent] {
        &self.extents[block * self.rank..][..self.rank]
    }

    /// Some of the blocks, in a new order.
    pub fn select(&self, blocks: &[usize]) -> Placement {
        let offsets = blocks.iter().map(|&block| self.offsets[block]).collect();
        Placement { rank: self.rank, offsets, extents: blocks.iter().flat_map(|&at| self.axes(at)).copied().collect() }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.offsets[..]) + size_of_val(&self.extents[..])
    }

    /// The bytes of one for so many blocks.
    pub fn bytes_for(count: usize, rank: usize) -> usize {
        count.saturating_mul(size_of::<usize>() + rank * size_of::<Extent>())
    }

    /// The axes in the order of their strides in the largest block, the outermost first. An axis of length 1 has no
    /// stride to go by, and stays behind the one before it.
    pub(super) fn axis_order(&self) -> Vec<usize> {
        let elements = |&block: &usize| self.axes(block).iter().fold(1, |count, axis| axis.len.saturating_mul(count));
        let mut order: Vec<usize> = (0..self.rank).collect();
        if let Some(largest) = (0..self.offsets.len()).max_by_key(elements) {
            let stride = |last: &mut usize, axis: &Extent| {
                *last = if axis.len > 1 { axis.stride.unsigned_abs() } else { *last };
                Some(*last)
            };
            let strides: Vec<usize> = self.axes(largest).iter().scan(usize::MAX, stride).collect();
            order.arrange_by(|&a, &b| strides[b].cmp(&strides[a]));
        }
        order
    }
}
