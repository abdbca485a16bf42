//! Random networks and operands, and a contraction by nested loops that shares no code with the library.
//!
//! Elements are small whole numbers, so every type computes exactly and results are compared for equality.

use std::fmt::Debug;

use einloom::{Element, Network};
use ndarray::{ArrayD, ArrayViewD, Axis, IxDyn, Slice};
use num_complex::{Complex, Complex64};
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

pub type Rng = rand::rngs::Xoshiro256PlusPlus;

pub fn rng(seed: u64) -> Rng {
    Rng::seed_from_u64(seed)
}

pub trait Number: Element + Debug + PartialEq {
    fn new(re: i8, im: i8) -> Self;
    fn wide(self) -> Complex64;

    fn draw(rng: &mut Rng) -> Self {
        Self::new(rng.random_range(-2..=2), rng.random_range(-1..=1))
    }
}

macro_rules! numbers {
    ($($real:ty),*) => {$(
        impl Number for $real {
            fn new(re: i8, _: i8) -> Self {
                re.into()
            }
            fn wide(self) -> Complex64 {
                Complex::new(self.into(), 0.0)
            }
        }
        impl Number for Complex<$real> {
            fn new(re: i8, im: i8) -> Self {
                Complex::new(re.into(), im.into())
            }
            fn wide(self) -> Complex64 {
                Complex::new(self.re.into(), self.im.into())
            }
        }
    )*};
}
numbers!(f32, f64, i32);

pub fn array<T: Number>(shape: &[usize], rng: &mut Rng) -> ArrayD<T> {
    ArrayD::from_shape_simple_fn(shape, || T::draw(rng))
}

pub fn operands<T: Number>(network: &Network, rng: &mut Rng) -> Vec<ArrayD<T>> {
    network.shapes().iter().map(|shape| array(shape, rng)).collect()
}

/// An array whose axes lie in a random order, some reversed or stepped. With `squash`, some have length 1.
pub fn strided<T: Number>(shape: &[usize], squash: bool, rng: &mut Rng) -> ArrayD<T> {
    if rng.random() {
        return array(shape, rng);
    }
    let mut order: Vec<usize> = (0..shape.len()).collect();
    order.shuffle(rng);
    let odd = 1.0 / (1.0 + shape.len() as f64);
    let steps: Vec<isize> =
        order.iter().map(|_| if rng.random_bool(odd) { *[-1, 2, -2].choose(rng).unwrap() } else { 1 }).collect();
    let mut stored = vec![0; shape.len()];
    for (axis, &place) in order.iter().enumerate() {
        stored[place] = if squash && rng.random_bool(odd / 2.0) { 1 } else { shape[axis] * steps[axis].unsigned_abs() };
    }
    let mut array = array(&stored, rng).permuted_axes(order);
    steps.iter().enumerate().for_each(|(axis, &step)| array.slice_axis_inplace(Axis(axis), Slice::new(0, None, step)));
    array
}

/// Up to `most` operands with about `terms` terms in the whole sum: with diagonals, lone labels and hyperedges.
pub fn network(most: usize, terms: usize, rng: &mut Rng) -> Network {
    let operands = rng.random_range(1..=most).max(rng.random_range(1..=most));
    let lengths: &[usize] =
        [&[1, 2, 2, 3][..], &[2, 3, 4, 5, 7, 8, 13, 16], &[3, 9, 17, 32, 50, 64, 67, 300, 1100]].choose(rng).unwrap();
    let (mut inputs, mut output, mut sizes) = (vec![Vec::new(); operands], Vec::new(), Vec::new());
    for _ in 0..14 {
        let (size, label) = (*lengths.choose(rng).unwrap(), sizes.len());
        if size * sizes.iter().product::<usize>() > terms {
            continue;
        }
        sizes.push(size);
        for _ in 0..*[1, 1, 1, 2, 2, 2, 3, 4].choose(rng).unwrap() {
            let term = &mut inputs[rng.random_range(0..operands)];
            if !term.contains(&label) || (size < 6 && term.len() < 4) {
                term.push(label);
            }
        }
        let is_lone = inputs.iter().filter(|term| term.contains(&label)).count() == 1;
        output.extend(rng.random_bool(if is_lone { 0.85 } else { 0.3 }).then_some(label));
    }
    for term in inputs.iter_mut().chain([&mut output]) {
        if rng.random() {
            term.shuffle(rng);
        }
    }
    let shapes: Vec<Vec<usize>> = inputs.iter().map(|term| term.iter().map(|&label| sizes[label]).collect()).collect();
    Network::from_labels(&inputs, &output, &shapes).unwrap()
}

/// The sum over every assignment of the labels, with the operands at the positions `conjugate` conjugated.
pub fn naive<T: Number>(network: &Network, operands: &[ArrayViewD<T>], conjugate: &[usize]) -> ArrayD<Complex64> {
    let sizes = network.sizes();
    let flat = |(at, operand): (usize, &ArrayViewD<T>)| -> Vec<Complex64> {
        operand.iter().map(|value| if conjugate.contains(&at) { value.wide().conj() } else { value.wide() }).collect()
    };
    let flats: Vec<_> = operands.iter().enumerate().map(flat).collect();
    let mut out = vec![Complex64::ZERO; network.output_shape().iter().product()];
    let mut values = vec![0; sizes.len()];
    for _ in 0..sizes.iter().product::<usize>() {
        let place = |labels: &[usize]| labels.iter().fold(0, |place, &label| place * sizes[label] + values[label]);
        out[place(network.output())] +=
            network.inputs().iter().zip(&flats).map(|(labels, flat)| flat[place(labels)]).product::<Complex64>();
        for (value, size) in values.iter_mut().zip(sizes) {
            *value = (*value + 1) % size;
            if *value != 0 {
                break;
            }
        }
    }
    ArrayD::from_shape_vec(IxDyn(&network.output_shape()), out).unwrap()
}

pub fn expected<T: Number>(network: &Network, operands: &[ArrayD<T>]) -> ArrayD<Complex64> {
    naive(network, &operands.iter().map(|operand| operand.view()).collect::<Vec<_>>(), &[])
}

#[track_caller]
pub fn assert_same<T: Number>(found: &ArrayD<T>, expected: &ArrayD<Complex64>, case: impl Debug) {
    assert_eq!(found.shape(), expected.shape(), "{case:?}");
    let wrong = found.indexed_iter().zip(expected).find(|((_, found), expected)| found.wide() != **expected);
    assert!(wrong.is_none(), "{wrong:?} in {case:?}");
}
