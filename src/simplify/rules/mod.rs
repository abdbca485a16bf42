//! The rules, and the order in which they are tried. They follow quimb's `full_simplify` (Gray and Kourtis, 2021).

mod absorption;
mod constant;
mod permutation;
mod product;
mod summing;
mod zeros;

use std::collections::BTreeSet;

use super::value::Value;
use super::web::Web;
use crate::cancel::should_end;

/// Applies the rules until none changes anything, or the fuel is spent.
pub(super) fn apply<V: Value>(web: &mut Web<V>) {
    // The labels to sum by the size of their tensors' product, and where each stands among them.
    let (mut queue, mut queued) = (BTreeSet::new(), vec![None; web.sizes.len()]);
    while web.fuel > 0 && !web.scalar.is_zero() && !should_end(None) {
        if let Some(id) = web.unseen.pop_front() {
            if web.has(id) {
                web.spend(web.tensor(id).len() * web.tensor(id).axes.len());
                let rules = [constant::apply, zeros::apply, permutation::apply, product::apply, absorption::apply];
                rules.iter().any(|rule| rule(web, id));
            }
        } else if let Some(label) = web.changed.pop_first() {
            let size = summing::product_size(web, label);
            std::mem::replace(&mut queued[label], size).map(|old| queue.remove(&(old, label)));
            queue.extend(size.map(|size| (size, label)));
        } else if let Some((size, label)) = queue.pop_first() {
            summing::apply(web, label, size);
        } else {
            break;
        }
    }
}
