//! Log-sum-exp on the usual kernels: each operand is shifted by its maxima and exponentiated, these powers are contracted
//! with their exponents stripped, and the logarithm of that is shifted back. It is given up wherever a power would become
//! zero or the shifts could overflow, so it loses nothing.

use std::any::Any;

use ndarray::{ArrayD, ArrayViewD, Axis, ShapeBuilder};

use super::stripped::Stripped;
use crate::kernel::{from_f64, to_f64};
use crate::passes::{each_piece, mapped};
use crate::platform::memory;
use crate::route::program::view_as;
use crate::{ArrayLike, Element, Network, Plan, Result, Semiring, Settings};

/// It is tried only if the whole sum has so many terms for each element of the operands, each of which takes an `exp`.
const TERMS_PER_ELEMENT: f64 = 8.0;

/// Contracts powers, or gives `None` if some number would become zero.
pub(crate) type Lossless<'a, T> = &'a mut dyn FnMut(&[ArrayD<T>]) -> Result<Option<Stripped<T>>>;

/// The maxima over the axes that are not `kept`, which stay with length 1.
fn maxima_of_piece<T: Element>(piece: &ArrayViewD<T>, kept: &[bool]) -> ArrayD<f64> {
    let mut maxima = match kept.contains(&true) {
        true => piece.mapv(to_f64),
        false => ArrayD::from_elem(vec![1; kept.len()], piece.fold(f64::NEG_INFINITY, |most, &x| most.max(to_f64(x)))),
    };
    for axis in (0..kept.len()).filter(|&axis| !kept[axis]).map(Axis) {
        if maxima.len_of(axis) > 1 {
            maxima = maxima.fold_axis(axis, f64::NEG_INFINITY, |most, &x| most.max(x)).insert_axis(axis);
        }
    }
    maxima
}

/// The same for a whole operand. Where all its numbers are `-inf`, any shift serves.
fn maxima<T: Element>(operand: &ArrayViewD<T>, kept: &[bool]) -> Result<ArrayD<f64>> {
    let shape: Vec<usize> = operand.shape().iter().zip(kept).map(|(&len, &kept)| if kept { len } else { 1 }).collect();
    let mut maxima = ArrayD::from_elem(shape, f64::NEG_INFINITY);
    each_piece(operand.shape(), &mut |piece| {
        let found = maxima_of_piece(&piece.of(operand.view()), kept);
        piece.of(maxima.view_mut()).zip_mut_with(&found, |most, &found| *most = most.max(found));
    })?;
    Ok(maxima.mapv_into(|most| if most == f64::NEG_INFINITY { 0.0 } else { most }))
}

/// `None` if one of them would not be a normal number.
fn powers<T: Element>(operand: &ArrayViewD<T>, maxima: &ArrayD<f64>) -> Result<Option<ArrayD<T>>> {
    let least = if size_of::<T>() == size_of::<f32>() { f32::MIN_POSITIVE.into() } else { f64::MIN_POSITIVE };
    let (mut powers, mut is_lossless) = (mapped(operand.view(), |&x| x)?, true);
    each_piece(operand.shape(), &mut |piece| {
        piece.of(powers.view_mut()).zip_mut_with(&piece.of(maxima.view()), |x, most| {
            let power = (to_f64(*x) - most).exp();
            is_lossless &= power >= least || to_f64(*x) == f64::NEG_INFINITY;
            *x = from_f64(power).unwrap_or(*x);
        });
    })?;
    Ok(is_lossless.then_some(powers))
}

/// An operand's maxima with the axes of the result. Those that the operand lacks have length 1.
fn along_result(maxima: &ArrayD<f64>, labels: &[usize], network: &Network) -> Result<ArrayD<f64>> {
    let shape: Vec<usize> =
        network.output().iter().map(|label| if labels.contains(label) { network.sizes()[*label] } else { 1 }).collect();
    // A label on several axes steps along their diagonal.
    let stride = |open: &usize| {
        let axes = labels.iter().zip(maxima.strides()).filter(|(label, _)| *label == open);
        axes.map(|(_, stride)| stride.unsigned_abs()).sum()
    };
    let strides: Vec<usize> = network.output().iter().map(stride).collect();
    let view = maxima.as_slice().and_then(|all| ArrayViewD::from_shape(shape.strides(strides), all).ok());
    mapped(view.expect("the maxima are row-major, and have these axes"), |&most| most)
}

/// Something that is done for `f32` and `f64` alone, and compiled in this crate.
pub(crate) trait ForReals {
    fn single(&mut self, operands: &[ArrayViewD<f32>]) -> Result<Option<ArrayD<f32>>>;
    fn double(&mut self, operands: &[ArrayViewD<f64>]) -> Result<Option<ArrayD<f64>>>;

    /// `None` for any other type too.
    fn of<T: Element>(&mut self, operands: &[&dyn ArrayLike<T>]) -> Result<Option<ArrayD<T>>> {
        let result: Box<dyn Any> = match operands.iter().map(|&operand| view_as(operand)).collect::<Option<Vec<_>>>() {
            Some(singles) => Box::new(self.single(&singles)?),
            None => {
                Box::new(self.double(&operands.iter().filter_map(|&operand| view_as(operand)).collect::<Vec<_>>())?)
            }
        };
        Ok(result.downcast().ok().and_then(|result| *result))
    }
}

/// A plan, and once it has run, its compiled form in the usual arithmetic.
pub(super) struct Shifted<'a> {
    pub plan: &'a Plan,
    pub settings: &'a Settings,
    pub compiled: &'a mut Option<Box<dyn Any + Send + Sync>>,
}

impl Shifted<'_> {
    fn run<T: Element>(&mut self, operands: &[ArrayViewD<T>]) -> Result<Option<ArrayD<T>>> {
        by_shifting(self.plan.network(), operands, &mut |powers| {
            let compile =
                || self.plan.compile_with::<T>(&self.settings.clone().semiring(Semiring::SumProduct)).map(Box::new);
            let mut contraction = self.compiled.take().and_then(|any| any.downcast().ok()).map_or_else(compile, Ok)?;
            let outcome = contraction.run_lossless(powers);
            *self.compiled = Some(contraction);
            outcome
        })
    }
}

impl ForReals for Shifted<'_> {
    fn single(&mut self, operands: &[ArrayViewD<f32>]) -> Result<Option<ArrayD<f32>>> {
        self.run(operands)
    }
    fn double(&mut self, operands: &[ArrayViewD<f64>]) -> Result<Option<ArrayD<f64>>> {
        self.run(operands)
    }
}

/// `None` where the semiring's own kernels must do it.
pub(crate) fn by_shifting<T: Element>(
    network: &Network,
    operands: &[ArrayViewD<T>],
    contract: Lossless<T>,
) -> Result<Option<ArrayD<T>>> {
    let (terms, elements) = (
        network.sizes().iter().map(|&size| size as f64).product::<f64>(),
        operands.iter().map(|x| x.len() as f64).sum::<f64>(),
    );
    if terms <= TERMS_PER_ELEMENT * elements || memory::is_too_large((2.0 * elements * size_of::<f64>() as f64) as u64)
    {
        return Ok(None);
    }
    let mut is_open = vec![false; network.sizes().len()];
    network.output().iter().for_each(|&label| is_open[label] = true);
    // `largest_shift` bounds every sum of shifts, in any order.
    let (mut all_powers, mut shift, mut shifts, mut largest_shift) = (Vec::new(), 0.0, Vec::new(), 0.0);
    for (operand, labels) in operands.iter().zip(network.inputs()) {
        let kept: Vec<bool> = labels.iter().map(|&label| is_open[label]).collect();
        let maxima = maxima(operand, &kept)?;
        largest_shift += maxima.fold(0.0f64, |largest, most| largest.max(most.abs()));
        let Some(powers) = powers(operand, &maxima)?.filter(|_| f64::is_finite(largest_shift)) else { return Ok(None) };
        all_powers.push(powers);
        if kept.contains(&true) {
            shifts.push(along_result(&maxima, labels, network)?);
        } else {
            shift += maxima.sum();
        }
    }

    let Some(stripped) = contract(&all_powers)? else { return Ok(None) };
    let (shift, mut result) = (shift + stripped.exponent_ln(), stripped.mantissa);
    each_piece(&network.output_shape(), &mut |piece| {
        let mut result = piece.of(result.view_mut());
        let mut along = ArrayD::zeros(result.shape());
        shifts.iter().for_each(|shift| along += &piece.of(shift.view()));
        result.zip_mut_with(&along, |x, along| *x = from_f64(to_f64(*x).ln() + shift + along).unwrap_or(*x));
    })?;
    Ok(Some(result))
}

#[test]
fn each_pass_can_be_interrupted() {
    use crate::platform::interrupt::interrupted;

    let operand = ndarray::array![[1.0, 2.0], [4.0, 3.0]].into_dyn();
    let found = maxima(&operand.view(), &[true, false]).unwrap();
    assert_eq!(found, ndarray::array![[2.0], [4.0]].into_dyn());
    assert_eq!(interrupted(|| maxima(&operand.view(), &[true, false])), Err(crate::Error::Interrupted));
    assert_eq!(interrupted(|| powers(&operand.view(), &found)), Err(crate::Error::Interrupted));
}
