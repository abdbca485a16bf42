//! The rules, and the order in which they are tried. They follow quimb's `full_simplify` (Gray and Kourtis, 2021).

mod absorption;
mod constant;
mod permutation;
mod product;
mod summing;
mod zeros;

use std::collections::BTreeSet;

use super::reduction::Reduction;
use super::value::Value;
use crate::cancel::should_end;

/// Applies the rules until none changes anything, or the budget is spent.
pub(super) fn apply<V: Value>(reduction: &mut Reduction<V>) {
    // The labels to sum by the size of their tensors' product, and where each stands among them.
    let (mut queue, mut queued) = (BTreeSet::new(), vec![None; reduction.sizes.len()]);
    while reduction.budget > 0 && !reduction.scalar.is_zero() && !should_end(None) {
        if let Some(id) = reduction.unseen.pop_front() {
            if reduction.has(id) {
                reduction.spend(reduction.tensor(id).len() * reduction.tensor(id).axes.len());
                let rules = [constant::apply, zeros::apply, permutation::apply, product::apply, absorption::apply];
                let rules = match reduction.is_tracked(id) {
                    false => &rules[..],
                    true if reduction.has_telling_zeros(id) => &[zeros::apply, permutation::apply],
                    true => &[],
                };
                rules.iter().any(|rule| rule(reduction, id) || should_end(None));
            }
        } else if let Some(label) = reduction.changed.pop_first() {
            let size = summing::product_size(reduction, label);
            std::mem::replace(&mut queued[label], size).map(|old| queue.remove(&(old, label)));
            queue.extend(size.map(|size| (size, label)));
        } else if let Some((size, label)) = queue.pop_first() {
            summing::apply(reduction, label, size);
        } else {
            break;
        }
    }
}

#[test]
fn a_rule_gives_up_on_a_large_tensor_when_it_is_interrupted() {
    use super::tensor::Tensor;
    use super::value::Precision;

    let side = 2 * crate::platform::PIECE;
    let tensor = |value: &dyn Fn(usize, usize) -> f64| {
        Tensor::new([(0, 2), (1, side)].into_iter(), (0..2 * side).map(|at| value(at / side, at % side)).collect())
    };
    let same_rows = tensor(&|_, column| 1.0 + column as f64);
    let outer = tensor(&|row, column| ((1 + row) * (1 + column)) as f64);
    let empty_row = tensor(&|row, _| row as f64);
    let precision = Precision::DOUBLE;
    let succeed = || {
        [
            constant::without_constant_axes(&same_rows, precision.tolerance).is_some(),
            product::split(&outer, precision).is_some(),
            zeros::live_values(&empty_row, &empty_row.axes[0]) == [1],
        ]
    };
    assert_eq!(succeed(), [true; 3]);
    assert_eq!(crate::platform::interrupt::interrupted(succeed), [false; 3]);
}
