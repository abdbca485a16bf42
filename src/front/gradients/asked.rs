//! A checked call for the gradients in a semiring.

use crate::array::{Array, Halt, Layout, Operands, View, Visit};
use crate::front::choices::Choices;
use crate::front::planned::Call;
use crate::kernel::{ElementType, RealsMut};
use crate::platform::memory;
use crate::{Error, Network, Result, Semiring};

pub(super) struct Asked<'a> {
    pub call: &'a Call<'a>,
    /// None of its labels is empty.
    pub network: Network,
    pub operands: &'a dyn Operands,
    pub wrt: &'a [usize],
    /// What is computed in: `f32` or `f64`.
    pub element: ElementType,
    /// The weight of each element of the value, in row-major order.
    pub cotangent: Vec<f64>,
    /// Whether the gradients are then copied to the caller's arrays.
    are_copied: bool,
}

/// An array's numbers in row-major order.
pub(super) fn numbers_of(view: View) -> Result<Vec<f64>> {
    let len: usize = view.shape().iter().product();
    let mut all = memory::reserve(len).ok_or(Halt::OutOfMemory(len as f64 * size_of::<f64>() as f64))?;
    view.each_piece(Visit::RowMajor, &mut |piece| {
        piece.reals().iter().for_each(|own| own.for_each(|number| all.push(number)))
    })?;
    Ok(all)
}

pub(super) fn numbers_mut(array: &mut Array) -> RealsMut<'_> {
    array.elements_mut().reals().expect("a semiring has only floats")
}

/// A row-major array of these numbers, followed by zeros.
pub(super) fn array_of(element: ElementType, shape: &[usize], numbers: impl Iterator<Item = f64>) -> Result<Array> {
    let mut array = Array::zeros(element, Semiring::SumProduct, &Layout::row_major(shape.to_vec()))?;
    numbers_mut(&mut array).assign(numbers);
    Ok(array)
}

impl<'a> Asked<'a> {
    pub fn new(call: &'a Call<'a>, network: Network, operands: &'a dyn Operands, are_copied: bool) -> Result<Self> {
        let (wrt, element) =
            (call.request.gradients.as_ref().map_or(&[][..], |own| &own.wrt), call.request.element.computed());
        let ones = Array::ones(element, &network.output_shape())?;
        let cotangent = numbers_of(call.cotangent.unwrap_or(ones.view()))?;
        Ok(Asked { call, network, operands, wrt, element, cotangent, are_copied })
    }

    pub fn shapes(&self) -> impl Iterator<Item = &[usize]> {
        self.wrt.iter().map(|&at| self.operands.view(at).shape())
    }

    /// The bytes of all gradients.
    pub fn bytes(&self) -> f64 {
        self.shapes().map(|shape| shape.iter().product::<usize>() as f64).sum::<f64>() * self.element.size as f64
    }

    /// A result in the type that is computed in, from one that may be in double precision.
    pub fn narrowed(&self, result: Array) -> Result<Array> {
        if result.view().element() == self.element {
            return Ok(result);
        }
        let numbers = result.elements().numbers::<f64>().expect("the only wider type is `f64`");
        array_of(self.element, result.view().shape(), numbers.iter().copied())
    }

    /// Calls `work` with the choices for runs beside so many bytes, and beside what every such call holds.
    pub fn beside<R>(&self, bytes: f64, work: impl FnOnce(Choices) -> Result<R>) -> Result<R> {
        let copies = if self.are_copied { self.bytes() } else { 0.0 };
        let (held, choices) =
            ((bytes + copies) as u64 + size_of_val(&self.cotangent[..]) as u64, &self.call.request.choices);
        match choices.settings.memory_limit {
            Some(limit) if limit <= held => Err(Error::MemoryLimit { limit, smallest: held }),
            _ => work(choices.beside(held)).map_err(|error| error.beside(held)),
        }
    }
}
