//! Log-sum-exp on the usual kernels: each operand is shifted by its maxima and exponentiated, these powers are contracted
//! with their exponents stripped, and the logarithm of that is shifted back. It is given up wherever a power would become
//! zero or the shifts could overflow, so it loses nothing.

use std::f64::consts::LN_2;

use super::powers::{Maxima, Powers, each_row_of};
use super::rescaled::Scaled;
use crate::array::{Array, View};
use crate::kernel::RealsMut;
use crate::platform::{Threads, memory};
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
type Lossless<'a> = &'a mut dyn FnMut(&Powers) -> Result<Option<Vec<Scaled>>>;

/// Calls `visit` with the array's numbers, and each one's position among those and in another array with these strides.
fn each_position(array: &mut Array, strides: &[isize], mut visit: impl FnMut(&mut RealsMut, [usize; 2])) -> Result<()> {
    Ok(each_row_of(array, strides, &mut |numbers, row| {
        row.positions().for_each(|positions| visit(numbers, positions))
    })?)
}

impl<'a> ShiftedTerm<'a> {
    /// A network on all arrays, in their order.
    pub fn of(network: &'a Network) -> Self {
        ShiftedTerm { network, arrays: (0..network.inputs().len()).collect(), coefficient: None }
    }

    /// The logarithms of its result on the powers, shifted back.
    pub fn shift_back(&self, powers: &Powers, Scaled { mut mantissa, exponent }: Scaled) -> Result<Array> {
        let coefficient =
            self.coefficient.and_then(|array| array.elements().reals()).map_or(0.0, |number| number.get(0));
        let (mut shift, mut shifts) = (exponent as f64 * LN_2, Vec::new());
        for (labels, Maxima { values, strides }) in
            self.network.inputs().iter().zip(self.arrays.iter().map(|&at| powers.maxima(at)))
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
            let strides: Vec<isize> = self.network.output().iter().map(stride).collect();
            each_position(&mut mantissa, &strides, |_, [at, most]| shifts[at] += values[most])?;
        }
        let nowhere = vec![0; self.network.output().len()];
        each_position(&mut mantissa, &nowhere, |numbers, [at, _]| {
            let logarithm = numbers.shared().get(at).ln() + shift + shifts.get(at).unwrap_or(&0.0);
            numbers.set(at, Semiring::LogSumExp.multiply(logarithm, coefficient));
        })?;
        Ok(mantissa)
    }
}

/// The arrays' powers for some terms. `None` where the semiring's own kernels must compute those.
pub(crate) fn powers_of(terms: &[ShiftedTerm], arrays: &[View], threads: Threads) -> Result<Option<Powers>> {
    let size = |lens: &[usize]| lens.iter().map(|&len| len as f64).product::<f64>();
    let elements: f64 = arrays.iter().map(|array| array.count()).sum();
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
    // A term's largest shifts bound every sum of its shifts, in any order.
    let have_finite_shifts = |powers: &Powers| {
        let largest = |&array: &usize| powers.maxima(array).values.iter().fold(0.0f64, |most, x| most.max(x.abs()));
        terms.iter().all(|term| term.arrays.iter().map(largest).sum::<f64>().is_finite())
    };
    Ok(Powers::new(arrays, &kept, threads)?.filter(have_finite_shifts))
}

/// The value of each term. `None` where the semiring's own kernels must compute them.
pub(crate) fn by_shifting(
    terms: &[ShiftedTerm],
    arrays: &[View],
    threads: Threads,
    contract: Lossless,
) -> Result<Option<Vec<Array>>> {
    let Some(powers) = powers_of(terms, arrays, threads)? else { return Ok(None) };
    let shift_all =
        |all: Vec<Scaled>| terms.iter().zip(all).map(|(term, value)| term.shift_back(&powers, value)).collect();
    contract(&powers)?.map(shift_all).transpose()
}
