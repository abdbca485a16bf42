//! The best index of every label.

use ndarray::{ArrayD, ArrayViewD};

use super::walking::{WalkBack, along, check_walk};
use crate::array::{Array, Halt, Operands, Typed};
use crate::compile::check_result;
use crate::error::require;
use crate::kernel::RealFloat;
use crate::route::walk::Walkers;
use crate::{ArrayLike, Network, Plan, Result, Semiring, Settings};

/// The optimum for each element of a network's output, and an index for each label that attains it, from
/// [`best_assignment`](crate::best_assignment).
///
/// ```
/// let scores = ndarray::array![[1.0, 4.0, 2.0], [7.0, 3.0, 5.0]];
/// let best = einloom::best_assignment("ij->i", &[&scores])?;
/// assert_eq!(best.values(), ndarray::array![4.0, 7.0].into_dyn());
/// assert_eq!(best.all_labels().last(), Some(("j", ndarray::array![1, 0].into_dyn().view())));
/// assert_eq!((best.value(), best.indices()), (7.0, &[1, 0][..]));
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Assignment<T> {
    value: T,
    indices: Vec<usize>,
    values: ArrayD<T>,
    /// For each label in turn, its index for each element.
    all_indices: Vec<usize>,
    network: Network,
}

impl<T: Copy> Assignment<T> {
    /// The contraction's result. Where that has several elements, it is the first of the best.
    pub fn value(&self) -> T {
        self.value
    }

    /// Each label's index for that [value](Assignment::value), by its number in the [`Network`].
    pub fn indices(&self) -> &[usize] {
        &self.indices
    }

    /// Each label's name with that index.
    pub fn labels(&self) -> impl Iterator<Item = (&str, usize)> {
        self.network.names().iter().map(String::as_str).zip(self.indices.iter().copied())
    }

    /// The contraction's result, with all its elements.
    pub fn values(&self) -> ArrayViewD<'_, T> {
        self.values.view()
    }

    /// Each label's name, with its index for each of those elements. They are in the order of the [`Network`].
    pub fn all_labels(&self) -> impl Iterator<Item = (&str, ArrayViewD<'_, usize>)> {
        let shaped = |indices| ArrayViewD::from_shape(self.values.shape(), indices).expect("each element has an index");
        self.network.names().iter().map(String::as_str).zip(self.all_indices.chunks(self.values.len()).map(shaped))
    }

    /// The values and all indices, to keep. The indices have a first axis for the labels, and then those of the values.
    pub fn into_arrays(self) -> (ArrayD<T>, ArrayD<usize>) {
        let shape = [&[self.indices.len()], self.values.shape()].concat();
        (self.values, ArrayD::from_shape_vec(shape, self.all_indices).expect("each element has an index"))
    }
}

/// A network's result, and a walker for each of its elements in row-major order.
pub(crate) struct Optima {
    pub values: Array,
    pub walkers: Walkers,
    semiring: Semiring,
    network: Network,
}

impl Optima {
    /// `T` must be the type that they were computed in.
    pub fn typed<T: RealFloat>(self) -> Assignment<T> {
        let (Optima { values, walkers, semiring, network }, mut best) = (self, 0);
        let values: ArrayD<T> = values.into_ndarray();
        let mut value = *values.first().expect("no label is empty");
        for (element, &own) in values.iter().enumerate() {
            if semiring.add(value, own) != value {
                (best, value) = (element, own);
            }
        }
        let indices = (0..network.sizes().len()).map(|label| walkers.column(label)[best]).collect();
        Assignment { value, indices, values, all_indices: walkers.into_indices(), network }
    }
}

impl Plan {
    /// [`best_assignment`](crate::best_assignment) along this plan's order. The settings' semiring may be min-plus or
    /// max-product too.
    ///
    /// It keeps the inputs of every step that sums. Where those pass the memory limit, or half of the machine's memory,
    /// it runs parts of the plan more than once.
    pub fn best_assignment<T: RealFloat>(
        &self,
        operands: &[impl ArrayLike<T>],
        settings: &Settings,
    ) -> Result<Assignment<T>> {
        let operands = &Typed::new(operands);
        best_assignment(self.network(), operands, settings, &mut along(self, operands)).map(Optima::typed)
    }
}

/// The best assignments of a network, on operands of `f32` or `f64`.
pub(crate) fn best_assignment(
    network: &Network,
    operands: &dyn Operands,
    settings: &Settings,
    walk_back: WalkBack,
) -> Result<Optima> {
    let semiring = if settings.semiring == Semiring::SumProduct { Semiring::MaxPlus } else { settings.semiring };
    require(semiring != Semiring::LogSumExp, "semiring", "log-sum-exp has no best assignment")?;
    let (settings, shape) = (&settings.clone().semiring(semiring), network.output_shape());
    let walk = check_walk("a best assignment", network, operands, settings, 0)?;
    check_result(&shape, size_of::<f64>(), true)?;
    let mut walkers = Walkers::new(network.sizes().len(), shape.iter().product()).map_err(Halt::for_result)?;
    let mut run = 1;
    for (&label, &len) in network.output().iter().zip(&shape).rev() {
        let runs = walkers.column_mut(label).chunks_mut(run).zip((0..len).cycle());
        runs.for_each(|(indices, index)| indices.fill(index));
        run *= len;
    }
    let values = walk_back(network, settings, walk, &mut walkers)?.expect("a walk to the best has a result");
    Ok(Optima { values, walkers, semiring, network: network.clone() })
}
