//! What a measurement needs: operands, and a careful clock.

use std::time::{Duration, Instant};

use ndarray::ArrayD;
use num_complex::Complex;
use rand::{RngExt, SeedableRng};

use crate::network::uses;
use crate::platform::{Arrange, memory};
use crate::search::Rng;
use crate::{Count, Element, Error, Network, Result};

mod sealed {
    /// No part of the API.
    pub trait Draw {
        #[doc(hidden)]
        fn draw(real: impl FnMut() -> f64) -> Self;
    }
}

/// `f32`, `f64` and their complex forms: the types that have SIMD kernels.
pub trait Float: Element + sealed::Draw {}

macro_rules! floats {
    ($($real:ty),*) => {$(
        impl Float for $real {}
        impl Float for Complex<$real> {}

        impl sealed::Draw for $real {
            fn draw(mut real: impl FnMut() -> f64) -> Self {
                real() as $real
            }
        }

        impl sealed::Draw for Complex<$real> {
            fn draw(mut real: impl FnMut() -> f64) -> Self {
                Complex::new(real() as $real, real() as $real) * <$real>::sqrt(0.5)
            }
        }
    )*};
}
floats!(f32, f64);

/// Seeded random operands for a network. They are scaled so that intermediates stay near 1, since overflow and
/// subnormal numbers would change the timing.
pub fn random_operands<T: Float>(network: &Network, seed: u64) -> Result<Vec<ArrayD<T>>> {
    let elements = |labels: &Vec<usize>| network.shape(labels).into_iter().map(|len| Count::from(len.max(1))).product();
    let bytes = network.inputs().iter().map(elements).sum::<Count>() * Count::from(size_of::<T>());
    let too_large = || Error::parameter("network", format!("cannot allocate {} for its operands", bytes.bytes()));
    if bytes.to_f64() > memory::usable_memory().unwrap_or(1 << 47) as f64 {
        return Err(too_large());
    }
    let (sets, mut rng) = (network.label_sets(), Rng::seed_from_u64(seed));
    let (holders, all_uses) =
        (uses(&sets, &[], network.sizes().len()), uses(&sets, network.output(), network.sizes().len()));
    let operand = |(set, shape): (&Vec<usize>, Vec<usize>)| {
        let summed = set.iter().filter(|&&label| holders[label] == all_uses[label]);
        let scale: f64 =
            summed.map(|&label| (network.sizes()[label] as f64).powf(-0.5 / holders[label] as f64)).product();
        let mut elements = memory::reserve(shape.iter().product()).ok_or_else(too_large)?;
        elements.resize_with(shape.iter().product(), || T::draw(|| scale * 3f64.sqrt() * rng.random_range(-1.0..1.0)));
        ArrayD::from_shape_vec(shape, elements).map_err(|_| too_large())
    };
    sets.iter().zip(network.shapes()).map(operand).collect()
}

/// The median seconds of a call, over about `time`, after a warm-up. Short calls are timed in batches, so that reading
/// the clock does not count. It calls at least twice.
pub fn median_seconds(time: Duration, mut call: impl FnMut() -> Result<()>) -> Result<f64> {
    let mut batch = |calls: u32| {
        let start = Instant::now();
        (0..calls).try_for_each(|_| call()).map(|()| start.elapsed().as_secs_f64())
    };
    let (start, mut calls) = (Instant::now(), 1);
    loop {
        let is_short = batch(calls)? < 2e-5;
        calls *= if is_short { 2 } else { 1 };
        if !is_short && start.elapsed() >= time / 8 {
            break;
        }
    }
    let mut samples = vec![batch(calls)?];
    while start.elapsed() < time {
        samples.push(batch(calls)?);
    }
    Ok(median(samples) / f64::from(calls))
}

pub(super) fn median(mut values: Vec<f64>) -> f64 {
    values.arrange_by(f64::total_cmp);
    (values[values.len() / 2] + values[(values.len() - 1) / 2]) / 2.0
}
