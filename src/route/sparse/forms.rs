//! Changes to how one sparse tensor is stored.

use super::context::{Outcome, SparseContext};
use super::entries::add_groups;
use super::keys::Groups;
use super::sorting::Buckets;
use super::tensor::{Dense, ENTRY, Sparse};
use crate::array::sparse::{Axis, Coordinates, Pattern};
use crate::array::{Array, Layout};

/// Some of the entries of a checked tensor without dense labels, along some of its axes.
fn picked(context: SparseContext, tensor: &Sparse, axes: &[&Axis], entries: &[u32]) -> Outcome<Sparse<'static>> {
    let axes = axes.iter().map(|axis| context.picked_axis(axis, tensor.pattern.len, entries));
    let pattern = Pattern::checked(entries.len(), axes.collect::<Outcome<_>>()?);
    Ok(Sparse { pattern, values: tensor.values.picked(context, entries)?, is_merged: tensor.is_merged })
}

/// The entries of an operand that agree along all axes with the same label, with one axis for each label.
pub(crate) fn diagonal<'a>(context: SparseContext, mut tensor: Sparse<'a>) -> Outcome<Sparse<'a>> {
    let is_first = |pattern: &Pattern, axis: &Axis| std::ptr::eq(pattern.axis(axis.label), axis);
    if tensor.pattern.axes.iter().all(|axis| is_first(&tensor.pattern, axis)) {
        return Ok(tensor);
    }
    tensor.check(context)?;
    let pattern = &tensor.pattern;
    let (firsts, repeats): (Vec<&Axis>, Vec<&Axis>) = pattern.axes.iter().partition(|axis| is_first(pattern, axis));
    let lists = |axis: &&'_ Axis| -> Outcome<_> {
        Ok([context.written_out(axis, pattern.len)?, context.listed(pattern.axis(axis.label), pattern.len)?])
    };
    let pairs = repeats.iter().map(lists).collect::<Outcome<Vec<_>>>()?;
    let entries = context.positions(pattern.len, |entry| pairs.iter().all(|[a, b]| a.get(entry) == b.get(entry)))?;
    picked(context, &tensor, &firsts, &entries)
}

/// The tensor checked, and with one entry for all that are at one place. If none are, its entries stay in their order.
pub(crate) fn merged<'a>(context: SparseContext, mut tensor: Sparse<'a>) -> Outcome<Sparse<'a>> {
    if tensor.is_merged {
        return Ok(tensor);
    }
    let first = tensor.pattern.compressed_label();
    let labels: Vec<usize> =
        first.into_iter().chain(tensor.pattern.labels().filter(|&label| Some(label) != first)).collect();
    let groups = Groups::new(context, &mut tensor, &labels)?;
    match groups.count() == tensor.pattern.len {
        true => Ok(Sparse { is_merged: true, ..tensor }),
        false => add_groups(context, &tensor, &[], groups, &labels, tensor.dense_labels()),
    }
}

/// The tensor checked, and sparse along its dense labels too. Along those it has no entries for empty sums.
pub(super) fn flattened<'a>(context: SparseContext, tensor: Sparse<'a>) -> Outcome<Sparse<'a>> {
    flattened_output(SparseContext { is_last: false, ..context }, tensor)
}

/// The same as the tensor that a step makes.
pub(crate) fn flattened_output<'a>(context: SparseContext, mut tensor: Sparse<'a>) -> Outcome<Sparse<'a>> {
    tensor.check(context)?;
    if tensor.dense_labels().is_empty() {
        return Ok(tensor);
    }
    let mut flat = nonzeros(context, &tensor.values)?;
    let (len, entries) = (flat.pattern.len, flat.pattern.axes.remove(0));
    let entries = context.listed(&entries, len)?;
    let entries = context.list(len, &|first, piece| {
        piece.iter_mut().zip(first..).for_each(|(entry, at)| *entry = entries.get(at) as u32)
    })?;
    for (at, axis) in tensor.pattern.axes.iter().enumerate() {
        flat.pattern.axes.insert(at, context.for_output().picked_axis(axis, tensor.pattern.len, &entries)?);
    }
    Ok(Sparse { is_merged: tensor.is_merged, ..flat })
}

/// The elements of a dense tensor that are not empty sums.
pub(crate) fn nonzeros(context: SparseContext, tensor: &Dense) -> Outcome<Sparse<'static>> {
    let (all, size, output) = (tensor.borrowed().contiguous(context)?, context.element.size, context.for_output());
    let zero =
        Dense::owning(Vec::new(), Array::zeros(context.element, context.semiring, &Layout::row_major(Vec::new()))?);
    let (bytes, zero) = (all.bytes(), zero.bytes());
    let positions = context.positions(bytes.len() / size, |at| bytes[at * size..][..size] != *zero)?;
    let axis = |&label: &usize| {
        let (len, stride) = all.along(label).expect("it has the label");
        // An axis of length 1 may have any stride, and an empty tensor has no positions.
        let stride = stride.unsigned_abs().max(1) as u64;
        let indices = if label == ENTRY { context } else { output }.indices(positions.len(), len, &|first, batch| {
            batch
                .iter_mut()
                .zip(&positions[first..])
                .for_each(|(index, &at)| *index = u64::from(at) / stride % len as u64)
        });
        Ok(Axis::listed(label, len, indices?))
    };
    let pattern = Pattern::checked(positions.len(), all.labels.iter().map(axis).collect::<Outcome<_>>()?);
    Ok(Sparse { pattern, values: all.picked(output, &positions)?, is_merged: true })
}

/// A merged tensor without dense labels as a call's result, which borrows nothing, and has its axes in the order of `labels`.
/// Its first axis is compressed if that is asked for, and all others are listed.
pub(crate) fn as_result<'a>(
    context: SparseContext,
    mut tensor: Sparse<'a>,
    labels: &[usize],
    compresses: bool,
) -> Outcome<(Pattern<'a>, Array)> {
    let (output, len) = (context.for_output(), tensor.pattern.len);
    if compresses && tensor.pattern.compressed_label() != Some(labels[0]) {
        let (starts, order) = Buckets::sort(output, tensor.pattern.axis(labels[0]), len)?;
        let others = labels[1..].iter().map(|&label| tensor.pattern.axis(label));
        if let Some(order) = order {
            tensor = picked(output, &tensor, &others.collect::<Vec<_>>(), &order)?;
        }
        tensor.pattern.axes.retain(|axis| axis.label != labels[0]);
        tensor.pattern.axes.push(Axis::compressed(labels[0], starts));
    }
    let mut axes = Vec::with_capacity(labels.len());
    for &label in labels {
        let at = tensor.pattern.labels().position(|own| own == label).expect("the tensor has the label");
        let axis = tensor.pattern.axes.swap_remove(at);
        axes.push(match &axis.coordinates {
            Coordinates::Compressed(pointers) if compresses && axes.is_empty() => match pointers.own_bytes() {
                Some(_) => axis,
                None => Axis::compressed(label, output.copied(pointers, len + 1)?),
            },
            Coordinates::Listed(indices) if indices.own_bytes().is_some() => axis,
            _ => Axis::listed(label, axis.size, output.written_out(&axis, len)?),
        });
    }
    Ok((Pattern::checked(len, axes), tensor.values.into_array(context)?))
}
