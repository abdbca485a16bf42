//! The block-sparse tensor as users know it.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use ndarray::{ArrayD, ArrayView, ArrayViewD, ArrayViewMut, ArrayViewMutD, Dimension, Slice};

use crate::array::blocks::{Blocks, BlocksBuilder, RawBlocks, SealedBlocks, Structure, conjugated};
use crate::array::{Array, Halt, Layout};
use crate::error::require;
use crate::kernel::ElementType;
use crate::{Conj, Element, Error, Result, Semiring};

/// The most sections on an axis, blocks in a tensor and products in a step, which are counted in 32 bits.
pub(super) const MOST_COUNTED: usize = i32::MAX as usize;

/// A tensor that is zero outside some dense blocks, of `f32`, `f64` or their complex forms.
///
/// Each axis is cut into *sections*. A block lies at one section of every axis, and the numbers of those sections are its
/// *place*. The blocks are borrowed, with any strides, or else owned: row-major, and end to end in one allocation.
///
/// ```
/// use einloom::{BlockTensor, contract_blocks};
/// use ndarray::array;
///
/// let (upper, lower) = (array![[1.0, 2.0], [3.0, 4.0]], array![[5.0]]);
/// let a = BlockTensor::new(&[[2, 1], [2, 1]], [([0, 0], upper.view()), ([1, 1], lower.view())])?;
/// let square = contract_blocks("ij,jk->ik", &[&a, &a])?;
/// assert_eq!(square.block(&[1, 1]).unwrap(), array![[25.0]].into_dyn());
/// assert!(square.block(&[0, 1]).is_none());
/// # Ok::<(), einloom::Error>(())
/// ```
pub struct BlockTensor<'a, T> {
    pub(crate) blocks: Blocks<'a>,
    element: PhantomData<T>,
}

/// Checks the sections and the places of a new tensor.
struct Places {
    sections: Vec<Vec<usize>>,
    places: Vec<u32>,
    count: usize,
}

impl Places {
    fn new(sections: Vec<Vec<usize>>, element: ElementType) -> Result<Places> {
        require_floats(element)?;
        for lengths in &sections {
            let total = lengths.iter().try_fold(0isize, |total, &len| total.checked_add_unsigned(len));
            require(total.is_some(), "sections", "their lengths add up to more than an axis can have")?;
            if lengths.len() > MOST_COUNTED {
                return Err(Error::TooMany { what: "sections", limit: MOST_COUNTED });
            }
        }
        Ok(Places { sections, places: Vec::new(), count: 0 })
    }

    /// Adds the place of a block with so many axes.
    #[inline]
    fn push(&mut self, place: &[usize], axes: usize) -> Result<()> {
        let is_inside = place.iter().zip(&self.sections).all(|(&section, lengths)| section < lengths.len());
        if !is_inside || place.len() != self.sections.len() || axes != place.len() || self.count == MOST_COUNTED {
            return Err(self.refusal(place, axes));
        }
        self.places.extend(place.iter().map(|&section| section as u32));
        self.count += 1;
        Ok(())
    }

    fn refusal(&self, place: &[usize], axes: usize) -> Error {
        let rank = self.sections.len();
        let reason = if place.len() != rank {
            format!("the place {place:?} has {} sections, but the tensor has {rank} axes", place.len())
        } else if axes != rank {
            format!("the one at {place:?} has {axes} axes, but the tensor has {rank}")
        } else if let Some(axis) = (0..rank).find(|&axis| place[axis] >= self.sections[axis].len()) {
            format!("the place {place:?} is out of range: axis {axis} has {} sections", self.sections[axis].len())
        } else {
            return Error::TooMany { what: "blocks", limit: MOST_COUNTED };
        };
        Error::parameter("block", reason)
    }

    fn finish<'a>(self, builder: BlocksBuilder<'a>) -> Result<Blocks<'a>> {
        let blocks = builder.finish(self.sections, self.places).map_err(|misfit| {
            let (place, found, expected) = (misfit.place, misfit.found, misfit.expected);
            Error::parameter(
                "block",
                format!("the one at {place:?} has shape {found:?}, but its sections make {expected:?}"),
            )
        })?;
        refuse_repeats(blocks.view().structure()).map(|()| blocks)
    }

    fn zeros(self, element: ElementType) -> Result<Blocks<'static>> {
        let axis_order = (0..self.sections.len()).collect();
        let structure = Structure::new(self.sections, self.places, self.count, axis_order);
        refuse_repeats(&structure)?;
        for place in (0..structure.count()).map(|block| structure.place(block)) {
            require_shape(place.iter().zip(structure.sections()).map(|(&section, lengths)| lengths[section as usize]))?;
        }
        Ok(Blocks::zeros(Arc::new(structure), element)?)
    }
}

pub(super) fn require_floats(element: ElementType) -> Result<()> {
    require(element.float().is_some(), "element type", "block-sparse tensors hold f32, f64 or their complex forms")
}

/// Refuses a shape that ndarray cannot have, even if it is empty.
fn require_shape(mut shape: impl Iterator<Item = usize>) -> Result<()> {
    let elements = shape.try_fold(1isize, |count, len| count.checked_mul(len.max(1) as isize));
    require(elements.is_some(), "shape", "a dense array cannot have so many elements")
}

fn refuse_repeats(structure: &Structure) -> Result<()> {
    let twice = |block| Error::parameter("block", format!("the place {:?} is given twice", structure.place(block)));
    structure.repeated().map_or(Ok(()), |block| Err(twice(block)))
}

fn listed(sections: &[impl AsRef<[usize]>]) -> Vec<Vec<usize>> {
    sections.iter().map(|lengths| lengths.as_ref().to_vec()).collect()
}

impl<T: Element> BlockTensor<'static, T> {
    /// A tensor that owns a block of zeros at each of the places.
    pub fn zeros(sections: &[impl AsRef<[usize]>], places: impl IntoIterator<Item: AsRef<[usize]>>) -> Result<Self> {
        let mut checked = Places::new(listed(sections), ElementType::of::<T>())?;
        places.into_iter().try_for_each(|place| checked.push(place.as_ref(), sections.len()))?;
        checked.zeros(ElementType::of::<T>()).map(BlockTensor::of)
    }
}

impl<'a, T: Element> BlockTensor<'a, T> {
    pub(crate) fn of(blocks: Blocks<'a>) -> Self {
        BlockTensor { blocks, element: PhantomData }
    }

    /// A tensor over borrowed blocks, each with its place. `sections` has the lengths of each axis's sections.
    pub fn new<D: Dimension>(
        sections: &[impl AsRef<[usize]>],
        blocks: impl IntoIterator<Item = (impl AsRef<[usize]>, ArrayView<'a, T, D>)>,
    ) -> Result<Self> {
        let (element, blocks) = (ElementType::of::<T>(), blocks.into_iter());
        let mut places = Places::new(listed(sections), element)?;
        let mut builder = BlocksBuilder::new(sections.len(), element, false);
        for (place, block) in blocks {
            places.push(place.as_ref(), block.ndim())?;
            builder.push(&block);
        }
        places.finish(builder).map(BlockTensor::of)
    }

    /// The same over blocks that can be written, for [`Options::accumulate_blocks`](crate::Options::accumulate_blocks).
    pub fn new_mut<D: Dimension>(
        sections: &[impl AsRef<[usize]>],
        blocks: impl IntoIterator<Item = (impl AsRef<[usize]>, ArrayViewMut<'a, T, D>)>,
    ) -> Result<Self> {
        let mut places = Places::new(listed(sections), ElementType::of::<T>())?;
        let mut builder = BlocksBuilder::new(sections.len(), ElementType::of::<T>(), true);
        for (place, block) in blocks {
            places.push(place.as_ref(), block.ndim())?;
            builder.push_mut(block);
        }
        places.finish(builder).map(BlockTensor::of)
    }

    fn structure(&self) -> &Structure {
        self.blocks.view().structure()
    }

    /// For each axis, the lengths of its sections.
    pub fn sections(&self) -> &[Vec<usize>] {
        self.structure().sections()
    }

    /// The shape of the dense tensor.
    pub fn shape(&self) -> Vec<usize> {
        self.structure().shape()
    }

    /// The blocks with their places, in the order in which they were given. Those of a result are sorted by place.
    pub fn blocks(&self) -> impl ExactSizeIterator<Item = (Vec<usize>, ArrayViewD<'_, T>)> {
        let place = |block: usize| self.structure().place(block).iter().map(|&section| section as usize).collect();
        (0..self.structure().count()).map(move |block| (place(block), self.blocks.block(block)))
    }

    fn find(&self, place: &[usize]) -> Option<usize> {
        let place: Vec<u32> = place.iter().map(|&section| section.try_into().ok()).collect::<Option<_>>()?;
        self.structure().find(&place)
    }

    /// The block at a place, if there is one.
    pub fn block(&self, place: &[usize]) -> Option<ArrayViewD<'_, T>> {
        Some(self.blocks.block(self.find(place)?))
    }

    /// The same for writing. It is `None` too if the tensor is from [`BlockTensor::new`].
    pub fn block_mut(&mut self, place: &[usize]) -> Option<ArrayViewMutD<'_, T>> {
        self.blocks.block_mut(self.find(place)?)
    }

    /// The elements of all blocks, if it owns them. Two such tensors with the same sections and the same list of places
    /// have them in the same order, so they serve as vectors.
    pub fn as_slice(&self) -> Option<&[T]> {
        self.blocks.as_slice()
    }

    /// The same for writing.
    pub fn as_slice_mut(&mut self) -> Option<&mut [T]> {
        self.blocks.as_slice_mut()
    }

    /// The tensor as an operand that is conjugated as it is read.
    pub fn conj(&self) -> Conj<&Self, T> {
        conjugated(self)
    }

    /// A row-major copy with all its zeros.
    pub fn to_dense(&self) -> Result<ArrayD<T>> {
        let (structure, shape) = (self.structure(), self.shape());
        require_shape(shape.iter().copied())?;
        let zeros = Array::zeros(ElementType::of::<T>(), Semiring::SumProduct, &Layout::row_major(shape));
        let (mut dense, starts) = (zeros.map_err(Halt::for_result)?.into_ndarray(), structure.section_starts());
        for (place, block) in self.blocks() {
            let section = |axis: usize| starts[axis][place[axis]]..starts[axis][place[axis]] + block.shape()[axis];
            dense.slice_each_axis_mut(|axis| Slice::from(section(axis.axis.index()))).assign(&block);
        }
        Ok(dense)
    }
}

impl<T> SealedBlocks<T> for BlockTensor<'_, T> {
    fn raw_blocks(&self) -> RawBlocks<'_> {
        RawBlocks(self.blocks.view().clone())
    }
}

impl<T> fmt::Debug for BlockTensor<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let structure = self.blocks.view().structure();
        f.debug_struct("BlockTensor")
            .field("sections", &structure.sections())
            .field("blocks", &structure.count())
            .finish()
    }
}
