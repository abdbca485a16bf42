//! Indices for every label, each set of them as likely as its term of the sum.

use ndarray::{Array2, ArrayView1, ArrayView2};

use super::walking::{WalkBack, along, check_walk};
use crate::array::{Halt, Operands, Typed};
use crate::compile::check_result;
use crate::error::require;
use crate::kernel::RealFloat;
use crate::route::walk::Walkers;
use crate::{ArrayLike, Network, Plan, Result, Semiring, Settings};

/// Independent assignments of every label, from [`sample`](crate::sample).
#[derive(Clone, Debug, PartialEq)]
pub struct Samples {
    indices: Array2<usize>,
    network: Network,
}

impl Samples {
    /// A row for each label, by its number in the [`Network`], and a column for each sample.
    pub fn indices(&self) -> ArrayView2<'_, usize> {
        self.indices.view()
    }

    /// Each label's name, with its index in each sample.
    pub fn labels(&self) -> impl Iterator<Item = (&str, ArrayView1<'_, usize>)> {
        self.network.names().iter().map(String::as_str).zip(self.indices.rows())
    }

    /// The [indices](Samples::indices), to keep.
    pub fn into_indices(self) -> Array2<usize> {
        self.indices
    }
}

impl Plan {
    /// [`sample`](crate::sample) along this plan's order. Under log-sum-exp the operands are logarithms.
    pub fn sample<T: RealFloat>(
        &self,
        operands: &[impl ArrayLike<T>],
        size: usize,
        seed: u64,
        settings: &Settings,
    ) -> Result<Samples> {
        let operands = &Typed::new(operands);
        sample(self.network(), operands, size, seed, settings, &mut along(self, operands))
    }
}

/// So many samples of a network, on operands of `f32` or `f64`.
pub(crate) fn sample(
    network: &Network,
    operands: &dyn Operands,
    size: usize,
    seed: u64,
    settings: &Settings,
    walk_back: WalkBack,
) -> Result<Samples> {
    let (semiring, labels) = (settings.semiring, network.sizes().len());
    let reason = format!("{semiring} has no samples, which take weights, or their logarithms under log-sum-exp");
    require([Semiring::SumProduct, Semiring::LogSumExp].contains(&semiring), "semiring", &reason)?;
    let walk = check_walk("sampling", network, operands, settings, seed)?;
    check_result(&[labels, size], size_of::<usize>(), true)?;
    let mut walkers = Walkers::new(labels, size).map_err(Halt::for_result)?;
    // An open label is drawn like any other.
    let network =
        if network.output().is_empty() { network.clone() } else { network.with(Vec::new(), network.sizes().to_vec()) };
    walk_back(&network, settings, walk, &mut walkers)?;
    let indices = Array2::from_shape_vec((labels, size), walkers.into_indices()).expect("its size was checked");
    Ok(Samples { indices, network })
}
