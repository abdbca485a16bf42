//! Blocks with their memory.

use std::any::TypeId;
use std::marker::PhantomData;
use std::sync::Arc;

use ndarray::{ArrayView, ArrayViewD, ArrayViewMut, ArrayViewMutD, Axis, Dimension, IxDyn, ShapeBuilder, StrideShape};

use super::placement::{Extent, Placement};
use super::structure::Structure;
use crate::array::halt::Halt;
use crate::array::layout::Layout;
use crate::array::operand::RawParts;
use crate::array::view_mut::ViewMut;
use crate::kernel::micro::Beta;
use crate::kernel::{Element, ElementType, Semiring};
use crate::platform::memory::Buffer;

/// Blocks that are borrowed for reading. Their extents are the lengths of their sections.
#[derive(Clone)]
pub(crate) struct BlocksView<'a> {
    structure: Arc<Structure>,
    placement: Arc<Placement>,
    /// An exposed address, since borrowed blocks lie in many allocations.
    base: usize,
    element: ElementType,
    pub is_conjugated: bool,
    borrow: PhantomData<&'a ()>,
}

impl<'a> BlocksView<'a> {
    /// A dense array as a single block.
    pub(super) fn dense<T: Element>(array: RawParts<'a, T>) -> Self {
        let mut builder = BlocksBuilder::new(array.shape.len(), ElementType::of::<T>(), false);
        builder.add(array.start.cast(), array.shape, array.strides);
        builder.into_dense(array.shape)
    }

    fn new(structure: Arc<Structure>, placement: Arc<Placement>, base: usize, element: ElementType) -> Self {
        BlocksView { structure, placement, base, element, is_conjugated: false, borrow: PhantomData }
    }

    pub fn structure(&self) -> &Arc<Structure> {
        &self.structure
    }

    pub fn placement(&self) -> &Placement {
        &self.placement
    }

    pub fn base(&self) -> usize {
        self.base
    }

    pub fn element(&self) -> ElementType {
        self.element
    }

    /// Where the blocks of a dense array lie, if it is cut into sections that add up to its shape.
    pub fn cut(&self, structure: &Structure) -> Placement {
        assert!(self.structure.is_dense() && structure.shape() == self.structure.shape());
        let (whole, starts) = (self.placement.axes(0), structure.section_starts());
        let mut placement = Placement { rank: whole.len(), ..Placement::default() };
        placement.offsets.reserve_exact(structure.count());
        placement.extents.reserve_exact(structure.count() * whole.len());
        for block in 0..structure.count() {
            let mut offset = self.placement.offsets[0];
            for (axis, (&section, &Extent { stride, .. })) in structure.place(block).iter().zip(whole).enumerate() {
                offset = offset.wrapping_add_signed(starts[axis][section as usize] as isize * stride);
                placement.extents.push(Extent { len: structure.sections()[axis][section as usize], stride });
            }
            placement.offsets.push(offset);
        }
        placement
    }

    fn start(&self, block: usize) -> *mut u8 {
        std::ptr::with_exposed_provenance_mut(self.base.wrapping_add(self.placement.offsets[block]))
    }

    /// A block as ndarray builds its views: forwards from the lowest address. Some axes are still to be turned round.
    fn forwards<T: 'static>(&self, block: usize) -> (StrideShape<IxDyn>, *mut T, Vec<Axis>) {
        assert!((self.element.id)() == TypeId::of::<T>());
        let (axes, mut start) = (self.placement.axes(block), self.start(block));
        let (mut shape, mut strides, mut backwards) = (IxDyn::zeros(axes.len()), IxDyn::zeros(axes.len()), Vec::new());
        axes.iter().enumerate().for_each(|(at, axis)| shape[at] = axis.len);
        if axes.iter().any(|axis| axis.len == 0) {
            return (shape.into(), start.cast(), backwards);
        }
        for (at, axis) in axes.iter().enumerate() {
            strides[at] = axis.stride.unsigned_abs() / size_of::<T>();
            start = start.wrapping_offset((axis.len as isize - 1) * axis.stride.min(0));
            backwards.extend((axis.stride < 0).then_some(Axis(at)));
        }
        (shape.strides(strides), start.cast(), backwards)
    }
}

enum Access {
    Shared,
    Exclusive,
    /// Row-major blocks that fill so many bytes of the buffer.
    Owned {
        buffer: Buffer,
        bytes: usize,
    },
}

/// Blocks that are borrowed or owned.
pub(crate) struct Blocks<'a> {
    view: BlocksView<'a>,
    access: Access,
}

impl Blocks<'static> {
    /// # Safety
    /// The placement must be [packed](Placement::packed) for the structure and the type, in so many bytes. Every element
    /// must be written before it is read.
    pub unsafe fn unwritten(
        structure: Arc<Structure>,
        placement: Arc<Placement>,
        bytes: usize,
        element: ElementType,
    ) -> Result<Self, Halt> {
        let buffer = Buffer::on_whole_pages(bytes).ok_or(Halt::ResultTooLarge(bytes as f64))?;
        let view = BlocksView::new(structure, placement, buffer.start().expose_provenance(), element);
        Ok(Blocks { view, access: Access::Owned { buffer, bytes } })
    }

    /// The element type must be a float.
    pub fn zeros(structure: Arc<Structure>, element: ElementType) -> Result<Self, Halt> {
        assert!(element.float().is_some());
        let length = |block: usize, axis: usize| structure.sections()[axis][structure.place(block)[axis] as usize];
        let count = structure.count();
        let (placement, bytes) = Placement::packed(count, 0..count, structure.rank(), element.size, length);
        // SAFETY: the placement is packed, and a float without bits is zero.
        unsafe {
            let zeros = Blocks::unwritten(structure, Arc::new(placement), bytes, element)?;
            std::ptr::with_exposed_provenance_mut::<u8>(zeros.view.base).write_bytes(0, bytes);
            Ok(zeros)
        }
    }
}

impl Blocks<'_> {
    pub fn view(&self) -> &BlocksView<'_> {
        &self.view
    }

    pub fn is_writable(&self) -> bool {
        !matches!(self.access, Access::Shared)
    }

    pub fn block<T: 'static>(&self, block: usize) -> ArrayViewD<'_, T> {
        let (shape, start, backwards) = self.view.forwards::<T>(block);
        // SAFETY: these are the block's own elements, which are borrowed.
        let mut view = unsafe { ArrayViewD::from_shape_ptr(shape, start) };
        backwards.into_iter().for_each(|axis| view.invert_axis(axis));
        view
    }

    pub fn block_mut<T: 'static>(&mut self, block: usize) -> Option<ArrayViewMutD<'_, T>> {
        let (shape, start, backwards) = self.is_writable().then(|| self.view.forwards::<T>(block))?;
        // SAFETY: these are the block's own elements, which are borrowed exclusively.
        let mut view = unsafe { ArrayViewMutD::from_shape_ptr(shape, start) };
        backwards.into_iter().for_each(|axis| view.invert_axis(axis));
        Some(view)
    }

    fn owned<T: 'static>(&self) -> Option<*mut [T]> {
        assert!((self.view.element.id)() == TypeId::of::<T>());
        let Access::Owned { buffer, bytes } = &self.access else { return None };
        Some(std::ptr::slice_from_raw_parts_mut(buffer.start().cast(), bytes / size_of::<T>()))
    }

    /// All elements, if they are owned.
    pub fn as_slice<T: 'static>(&self) -> Option<&[T]> {
        // SAFETY: the blocks fill these elements, and are borrowed.
        self.owned().map(|elements| unsafe { &*elements })
    }

    pub fn as_slice_mut<T: 'static>(&mut self) -> Option<&mut [T]> {
        // SAFETY: the blocks fill these elements, and are borrowed exclusively.
        self.owned().map(|elements| unsafe { &mut *elements })
    }

    /// Multiplies a block by `beta`, of which zero clears it.
    ///
    /// # Safety
    /// The blocks must be writable, and a value of `beta` of their type.
    pub unsafe fn scale(&mut self, block: usize, beta: Beta) -> Result<(), Halt> {
        let (axes, element) = (self.view.placement.axes(block), self.view.element);
        let strides = axes.iter().map(|axis| axis.stride / element.size as isize).collect();
        let layout = Layout { strides, ..Layout::row_major(axes.iter().map(|axis| axis.len).collect()) };
        ViewMut::at(self.view.start(block), &layout, element).scale(beta, Semiring::SumProduct)
    }
}

/// Collects borrowed blocks.
pub(crate) struct BlocksBuilder<'a> {
    placement: Placement,
    element: ElementType,
    is_writable: bool,
    borrow: PhantomData<&'a ()>,
}

impl<'a> BlocksBuilder<'a> {
    pub fn new(rank: usize, element: ElementType, is_writable: bool) -> Self {
        let placement = Placement { rank, ..Placement::default() };
        BlocksBuilder { placement, element, is_writable, borrow: PhantomData }
    }

    #[inline]
    fn add(&mut self, start: *const u8, shape: &[usize], strides: &[isize]) {
        assert_eq!(shape.len(), self.placement.rank);
        let size = self.element.size as isize;
        let extent =
            |(&len, &stride): (&usize, &isize)| Extent { len, stride: if len > 1 { stride * size } else { 0 } };
        self.placement.offsets.push(start.expose_provenance());
        self.placement.extents.extend(shape.iter().zip(strides).map(extent));
    }

    #[inline]
    pub fn push<T: Element, D: Dimension>(&mut self, block: &ArrayView<'a, T, D>) {
        assert!((self.element.id)() == TypeId::of::<T>() && !self.is_writable);
        self.add(block.as_ptr().cast(), block.shape(), block.strides());
    }

    #[inline]
    pub fn push_mut<T: Element, D: Dimension>(&mut self, mut block: ArrayViewMut<'a, T, D>) {
        assert!((self.element.id)() == TypeId::of::<T>());
        self.add(block.as_mut_ptr().cast(), block.shape(), block.strides());
    }

    /// Its only block, which has this shape, as a dense array.
    fn into_dense(self, shape: &[usize]) -> BlocksView<'a> {
        let structure = Arc::new(Structure::dense(shape, self.placement.axis_order()));
        BlocksView::new(structure, Arc::new(self.placement), 0, self.element)
    }

    /// The blocks at these places, which must be inside the sections. `Err` is a block of another shape than its sections.
    pub fn finish(self, sections: Vec<Vec<usize>>, places: Vec<u32>) -> Result<Blocks<'a>, Misfit> {
        let BlocksBuilder { placement, element, is_writable, .. } = self;
        let structure = Structure::new(sections, places, placement.offsets.len(), placement.axis_order());
        for block in 0..structure.count() {
            let (place, found) = (structure.place(block), placement.axes(block).iter().map(|axis| axis.len));
            let expected = place.iter().zip(structure.sections()).map(|(&section, lengths)| lengths[section as usize]);
            if !found.clone().eq(expected.clone()) {
                return Err(Misfit { place: place.to_vec(), found: found.collect(), expected: expected.collect() });
            }
        }
        let view = BlocksView::new(Arc::new(structure), Arc::new(placement), 0, element);
        Ok(Blocks { view, access: if is_writable { Access::Exclusive } else { Access::Shared } })
    }
}

/// A block whose shape is not that of its sections.
pub(crate) struct Misfit {
    pub place: Vec<u32>,
    pub found: Vec<usize>,
    pub expected: Vec<usize>,
}
