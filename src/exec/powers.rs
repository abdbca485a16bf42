//! Logarithms as the numbers that they stand for, each array shifted by its maxima so that none overflows.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::array::{Array, Halt, Layout, Operands, RowPair, View, Visit, each_row, first_places, survey};
use crate::kernel::{self, Float, RealsMut};
use crate::platform::Threads;

/// The numbers that are exponentiated together, in the first-level cache.
const TOGETHER: usize = 256;

/// An operand's maxima over some of its axes.
pub(super) struct Maxima {
    pub values: Vec<f64>,
    /// For each of the operand's axes. It is 0 along those that the maxima are taken over.
    pub strides: Vec<isize>,
}

/// The powers of some operands. One that is given several times is there once.
pub(crate) struct Powers {
    distinct: Vec<(Array, Maxima)>,
    /// Where each operand is among those.
    places: Vec<usize>,
}

impl Operands for Powers {
    fn count(&self) -> usize {
        self.places.len()
    }
    fn view(&self, at: usize) -> View<'_> {
        self.distinct[self.places[at]].0.view()
    }
}

impl Powers {
    /// Each array has a shift for each index of its `kept` axes. `None` if some power would not be a normal number.
    pub(super) fn new(arrays: &[View], kept: &[Vec<bool>], threads: Threads) -> Result<Option<Powers>, Halt> {
        let (mut distinct, mut places) = (Vec::new(), Vec::new());
        for (at, first) in first_places(arrays).into_iter().enumerate() {
            let is_new = first == at || kept[first] != kept[at];
            places.push(if is_new { distinct.len() } else { places[first] });
            distinct.extend(is_new.then_some(at));
        }
        let has_lost = AtomicBool::new(false);
        let found = survey(arrays, &distinct, threads, &|at, array| {
            let Some(mut copy) = (!has_lost.load(Relaxed)).then(|| Array::copy(array)).transpose()? else {
                return Ok(None);
            };
            let maxima = exponentiate(&mut copy, &kept[at])?;
            has_lost.fetch_or(maxima.is_none(), Relaxed);
            Ok(maxima.map(|maxima| (copy, maxima)))
        })?;
        Ok(found.into_iter().collect::<Option<_>>().map(|distinct| Powers { distinct, places }))
    }

    pub(super) fn maxima(&self, at: usize) -> &Maxima {
        &self.distinct[self.places[at]].1
    }
}

/// Calls `visit` with the array's numbers, and with each row of them and of another array with these strides.
pub(super) fn each_row_of(
    array: &mut Array,
    strides: &[isize],
    visit: &mut dyn FnMut(&mut RealsMut, RowPair),
) -> Result<(), Halt> {
    let own = array.view().layout();
    let mut numbers = array.elements_mut().reals().expect("a semiring has only floats");
    each_row(&own.shape, [&own.strides, strides], Visit::AsStored, &mut |row| visit(&mut numbers, row))
}

/// Turns a dense array's logarithms into powers, shifted by their maxima over the axes that are not `kept`. `None` if
/// some power would not be a normal number.
fn exponentiate(array: &mut Array, kept: &[bool]) -> Result<Option<Maxima>, Halt> {
    let view = array.view();
    let least = if view.element().float() == Some(Float::F32) { f32::MIN_POSITIVE.into() } else { f64::MIN_POSITIVE };
    let axes = (0..kept.len()).rev().filter(|&axis| kept[axis] && view.strides()[axis] != 0);
    let layout = Layout::dense(view.shape().to_vec(), axes);
    let (mut values, mut is_lossless) = (vec![f64::NEG_INFINITY; layout.stored() as usize], true);
    each_row_of(array, &layout.strides, &mut |numbers, row| {
        let [first, most] = row.offsets.map(isize::unsigned_abs);
        match row.strides {
            [_, 0] => values[most] = values[most].max(numbers.part(first, row.len).shared().largest()),
            _ => row.positions().for_each(|[at, most]| values[most] = values[most].max(numbers.shared().get(at))),
        }
    })?;
    // Where all numbers are `-inf`, any shift serves.
    values.iter_mut().filter(|most| **most == f64::NEG_INFINITY).for_each(|most| *most = 0.0);
    let mut room = [0.0; TOGETHER];
    each_row_of(array, &layout.strides, &mut |numbers, RowPair { offsets, strides: [_, step], len }| {
        let ([first, most], step) = (offsets.map(isize::unsigned_abs), step.unsigned_abs());
        for from in (0..len).step_by(TOGETHER) {
            let (room, shifts) = (&mut room[..TOGETHER.min(len - from)], &values[most + from * step..]);
            let mut part = numbers.part(first + from, room.len());
            RealsMut::Double(room).copy_from(part.shared());
            let zeros = room.iter().filter(|&&logarithm| logarithm == f64::NEG_INFINITY).count();
            match step {
                0 => room.iter_mut().for_each(|logarithm| *logarithm -= shifts[0]),
                _ => room.iter_mut().zip(shifts.iter().step_by(step)).for_each(|(logarithm, most)| *logarithm -= most),
            }
            kernel::exponentiate(room);
            is_lossless &= room.iter().filter(|&&power| power < least).count() == zeros;
            part.assign(room.iter().copied());
        }
    })?;
    Ok(is_lossless.then_some(Maxima { values, strides: layout.strides }))
}

#[test]
fn exponentiating_can_be_interrupted() {
    let logarithms = ndarray::array![[1.0f64, 2.0], [4.0, 3.0]];
    let mut powers = Array::copy(View::of(&logarithms)).unwrap();
    assert_eq!(exponentiate(&mut powers, &[true, false]).unwrap().unwrap().values, [2.0, 4.0]);
    let interrupted = crate::platform::interrupt::interrupted(|| exponentiate(&mut powers, &[true, false]));
    assert_eq!(interrupted.err().map(crate::Error::from), Some(crate::Error::Interrupted));
}
