//! Log-sum-exp on the usual kernels: each operand is shifted by its maxima and exponentiated, these powers are contracted
//! with their exponents stripped, and the logarithm of that is shifted back. It is given up wherever a power would become
//! zero or the shifts could overflow, so it loses nothing.

use std::f64::consts::LN_2;

use super::rescaled::Scaled;
use crate::array::{Array, Layout, RowPair, View, Visit, each_row};
use crate::kernel::{Float, RealsMut};
use crate::platform::memory;
use crate::{Network, Result, Semiring};

/// Shifting is tried only if the whole sums have so many terms for each element of the operands, which takes an `exp`.
const TERMS_PER_ELEMENT: f64 = 8.0;

pub(crate) struct ShiftedTerm<'a> {
    pub network: &'a Network,
    /// The array that each of the network's operands is.
    pub arrays: Vec<usize>,
    pub coefficient: Option<&'a Array>,
}

/// Contracts powers to a result for each term, or gives `None` if some number would become zero.
type Lossless<'a> = &'a mut dyn FnMut(&Vec<Array>) -> Result<Option<Vec<Scaled>>>;

/// An operand's maxima over some of its axes.
struct Maxima {
    values: Vec<f64>,
    /// For each of the operand's axes. It is 0 along those that the maxima are taken over.
    strides: Vec<isize>,
}

/// Calls `visit` with the array's numbers, and each one's position among those and in another array with these strides.
fn each_position(array: &mut Array, strides: &[isize], mut visit: impl FnMut(&mut RealsMut, [usize; 2])) -> Result<()> {
    let own = array.view().layout();
    let mut numbers = array.elements_mut().reals().expect("a semiring has only floats");
    let mut visit_row = |row: RowPair| row.positions().for_each(|positions| visit(&mut numbers, positions));
    Ok(each_row(&own.shape, [&own.strides, strides], Visit::AsStored, &mut visit_row)?)
}

/// Turns logarithms into powers, shifted by their maxima over the axes that are not `kept`. `None` if some power would
/// not be a normal number.
fn exponentiate(array: &mut Array, kept: &[bool]) -> Result<Option<Maxima>> {
    let view = array.view();
    let least = if view.element().float() == Some(Float::F32) { f32::MIN_POSITIVE.into() } else { f64::MIN_POSITIVE };
    let axes = (0..kept.len()).rev().filter(|&axis| kept[axis] && view.strides()[axis] != 0);
    let layout = Layout::dense(view.shape().to_vec(), axes);
    let (mut values, mut is_lossless) = (vec![f64::NEG_INFINITY; layout.stored() as usize], true);
    each_position(array, &layout.strides, |numbers, [at, most]| {
        values[most] = values[most].max(numbers.shared().get(at))
    })?;
    // Where all numbers are `-inf`, any shift serves.
    values.iter_mut().filter(|most| **most == f64::NEG_INFINITY).for_each(|most| *most = 0.0);
    each_position(array, &layout.strides, |numbers, [at, most]| {
        let logarithm = numbers.shared().get(at);
        let power = (logarithm - values[most]).exp();
        is_lossless &= power >= least || logarithm == f64::NEG_INFINITY;
        numbers.set(at, power);
    })?;
    Ok(is_lossless.then_some(Maxima { values, strides: layout.strides }))
}

/// The logarithms of a term's result, shifted back.
fn shift_back(term: &ShiftedTerm, maxima: &[Maxima], Scaled { mut mantissa, exponent }: Scaled) -> Result<Array> {
    let coefficient = term.coefficient.and_then(|array| array.elements().reals()).map_or(0.0, |number| number.get(0));
    let (mut shift, mut shifts) = (exponent as f64 * LN_2, Vec::new());
    for (labels, Maxima { values, strides }) in
        term.network.inputs().iter().zip(term.arrays.iter().map(|&at| &maxima[at]))
    {
        if let [only] = values[..] {
            shift += only;
            continue;
        }
        // A label on several axes steps along their diagonal.
        let stride = |open: &usize| {
            labels.iter().zip(strides).filter(|(label, _)| *label == open).map(|(_, stride)| stride).sum()
        };
        shifts.resize(mantissa.elements().len(), 0.0);
        let strides: Vec<isize> = term.network.output().iter().map(stride).collect();
        each_position(&mut mantissa, &strides, |_, [at, most]| shifts[at] += values[most])?;
    }
    let nowhere = vec![0; term.network.output().len()];
    each_position(&mut mantissa, &nowhere, |numbers, [at, _]| {
        let logarithm = numbers.shared().get(at).ln() + shift + shifts.get(at).unwrap_or(&0.0);
        numbers.set(at, Semiring::LogSumExp.multiply(logarithm, coefficient));
    })?;
    Ok(mantissa)
}

/// The value of each term. `None` where the semiring's own kernels must compute them.
pub(crate) fn by_shifting(terms: &[ShiftedTerm], arrays: &[View], contract: Lossless) -> Result<Option<Vec<Array>>> {
    let size = |lens: &[usize]| lens.iter().map(|&len| len as f64).product::<f64>();
    let elements: f64 = arrays.iter().map(|array| size(array.shape())).sum();
    if terms.iter().map(|term| size(term.network.sizes())).sum::<f64>() <= TERMS_PER_ELEMENT * elements
        || terms.iter().any(|term| term.network.sizes().contains(&0))
        || memory::is_too_large((2.0 * elements * size_of::<f64>() as f64) as u64)
    {
        return Ok(None);
    }
    // An array has a shift for each index of the axes that are open wherever it is read.
    let mut kept: Vec<Vec<bool>> = arrays.iter().map(|array| vec![true; array.shape().len()]).collect();
    for ShiftedTerm { network, arrays, .. } in terms {
        let mut is_open = vec![false; network.sizes().len()];
        network.output().iter().for_each(|&label| is_open[label] = true);
        for (labels, &array) in network.inputs().iter().zip(arrays) {
            kept[array].iter_mut().zip(labels).for_each(|(is_kept, &label)| *is_kept &= is_open[label]);
        }
    }
    let (mut powers, mut maxima) = (Vec::new(), Vec::new());
    for (&array, kept) in arrays.iter().zip(&kept) {
        let mut copy = Array::copy(array)?;
        let Some(own) = exponentiate(&mut copy, kept)? else { return Ok(None) };
        powers.push(copy);
        maxima.push(own);
    }
    // A term's largest shifts bound every sum of its shifts, in any order.
    let largest: Vec<f64> =
        maxima.iter().map(|own| own.values.iter().fold(0.0f64, |most, x| most.max(x.abs()))).collect();
    if terms.iter().any(|term| !term.arrays.iter().map(|&array| largest[array]).sum::<f64>().is_finite()) {
        return Ok(None);
    }
    let shift_all =
        |all: Vec<Scaled>| terms.iter().zip(all).map(|(term, value)| shift_back(term, &maxima, value)).collect();
    contract(&powers)?.map(shift_all).transpose()
}

#[test]
fn exponentiating_can_be_interrupted() {
    let logarithms = ndarray::array![[1.0f64, 2.0], [4.0, 3.0]];
    let mut powers = Array::copy(View::of(&logarithms)).unwrap();
    assert_eq!(exponentiate(&mut powers, &[true, false]).unwrap().unwrap().values, [2.0, 4.0]);
    let interrupted = crate::platform::interrupt::interrupted(|| exponentiate(&mut powers, &[true, false]));
    assert_eq!(interrupted.err(), Some(crate::Error::Interrupted));
}
