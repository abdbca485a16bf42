//! Splits a tensor that is an outer product. If it is one, its factors are its slices through any element that is not
//! zero, the pivot.

use crate::platform::{Checks, is_interrupted};
use crate::simplify::reduction::Reduction;
use crate::simplify::tensor::{Axis, Tensor, positions};
use crate::simplify::value::{Precision, Scalars, Value};

struct Pivoted<'a, V> {
    tensor: &'a Tensor<V>,
    pivot: usize,
    tolerance: f64,
}

impl<V: Value> Pivoted<'_, V> {
    /// The first position of the slice through the pivot that has these axes.
    fn start(&self, axes: &[Axis]) -> usize {
        self.pivot - axes.iter().map(|axis| axis.at(self.pivot) * axis.stride).sum::<usize>()
    }

    /// Whether the slice with both sets of axes is the product of the slices with each.
    fn separates(&self, rows: &[Axis], columns: &[Axis]) -> bool {
        let values = &self.tensor.values;
        let [rows, columns] =
            [rows, columns].map(|axes| positions(self.start(axes), &axes.iter().map(Axis::whole).collect::<Vec<_>>()));
        let mut checks = Checks::default();
        rows.iter().all(|&row| {
            let ratio = values[row].over(values[self.pivot]);
            let agrees = |&column: &usize| {
                values[row + column - self.pivot].is_product(ratio, values[column], self.tolerance) && checks.go_on()
            };
            columns.iter().all(agrees)
        }) && !is_interrupted()
    }

    fn slice(&self, axes: &[Axis]) -> Tensor<V> {
        self.tensor.gather(self.start(axes), axes.iter().map(Axis::whole))
    }
}

pub(super) fn split<V: Value>(tensor: &Tensor<V>, precision: Precision) -> Option<[Tensor<V>; 2]> {
    // A ratio, and its product with an element, must not underflow.
    if tensor.axes.len() < 2 || tensor.bottom - tensor.top + tensor.bottom.min(0) < precision.lowest {
        return None;
    }
    let divides = |value: V| value.is_unit() && (precision.scalars != Scalars::WholeAside || value.magnitude() == 1.0);
    let mut checks = Checks::default();
    let units = (0..tensor.len()).take_while(|_| checks.go_on()).filter(|&at| divides(tensor.values[at]));
    let pivot = units.max_by(|&a, &b| tensor.values[a].rank().total_cmp(&tensor.values[b].rank()))?;
    let pivoted = Pivoted { tensor, pivot, tolerance: precision.tolerance };

    // Axes that do not separate even in one plane belong to the same factor.
    let mut ungrouped = tensor.axes.clone();
    while let Some(first) = ungrouped.pop() {
        let (mut group, mut next) = (vec![first], 0);
        while let Some(&member) = group.get(next) {
            group.extend(ungrouped.extract_if(.., |other| !pivoted.separates(&[member], &[*other])));
            next += 1;
        }
        let is_outside = |axis: &&Axis| group.iter().all(|member| member.label != axis.label);
        let rest: Vec<Axis> = tensor.axes.iter().filter(is_outside).copied().collect();
        if !rest.is_empty() && pivoted.separates(&group, &rest) {
            return Some([pivoted.slice(&group).map(|value| value.over(tensor.values[pivot])), pivoted.slice(&rest)]);
        }
    }
    None
}

pub(super) fn apply<V: Value>(reduction: &mut Reduction<V>, id: usize) -> bool {
    let Some(factors) = split(reduction.tensor(id), reduction.precision) else { return false };
    reduction.take(id);
    factors.into_iter().for_each(|factor| reduction.add(factor));
    true
}
