//! Splits terms into what depends only on constants, which runs once, and what is left for each call.

use rustc_hash::FxHashMap;

use super::build::Builder;
use super::term::{Input, PlannedTerm};
use crate::Result;

pub(crate) struct Folded {
    /// Their results are the kept tensors, in order.
    pub once: Vec<PlannedTerm>,
    /// They read the kept tensors as more arrays, after all others.
    pub each_call: Vec<PlannedTerm>,
    pub kept_shapes: Vec<Vec<usize>>,
}

/// Keeps the last tensors of each term that depend only on constants, as far as `room` elements hold them. `is_constant`
/// has an entry for each array. The terms must not go backwards yet.
pub(crate) fn fold_constants(terms: &[PlannedTerm], is_constant: &[bool], mut room: f64) -> Result<Folded> {
    let mut folded = Folded { once: Vec::new(), each_call: Vec::new(), kept_shapes: Vec::new() };
    // It tells which tensors of different terms are the same. For each, its array and the places of its axes' labels.
    let (mut builder, mut kept) = (Builder::new(true), FxHashMap::<usize, (usize, Vec<usize>)>::default());
    for term in terms {
        let plan = &term.plan;
        let mut is_fixed: Vec<bool> = term.inputs.iter().map(|input| is_constant[input.array]).collect();
        for tensor in plan.operands()..=plan.root() {
            is_fixed.push(plan.children(tensor).all(|child| is_fixed[child]));
        }
        if !is_fixed[plan.operands()..].contains(&true) {
            folded.each_call.push(term.clone());
            continue;
        }

        let forward = builder.forward(plan, &term.inputs);
        let (mut stand_ins, mut stack) = (FxHashMap::default(), vec![(plan.root(), None)]);
        while let Some((tensor, parent)) = stack.pop() {
            let (seen, whole) = (&forward.tensors[tensor], plan.network().shape(plan.labels_of(tensor)));
            let names: Vec<usize> = builder.names(seen).iter().map(|name| name - forward.start).collect();
            let elements: f64 = whole.iter().map(|&len| len as f64).product();
            if tensor >= plan.operands() && is_fixed[tensor] && elements <= room && !kept.contains_key(&seen.tensor) {
                let (axes, result) = (plan.kept_axes(tensor, parent), folded.kept_shapes.len());
                let (part, operands) = plan.part(tensor, &axes, &FxHashMap::default())?;
                let inputs = operands.iter().map(|&operand| term.inputs[operand]).collect();
                folded.once.push(PlannedTerm {
                    plan: part,
                    inputs,
                    number: result,
                    value: Some(result),
                    backward: None,
                });
                folded.kept_shapes.push(plan.network().shape(&axes));
                let places = axes.iter().filter_map(|label| names.iter().position(|name| name == label)).collect();
                kept.insert(seen.tensor, (is_constant.len() + result, places));
                room -= elements;
            }
            match kept.get(&seen.tensor) {
                Some((_, places)) => drop(stand_ins.insert(tensor, places.iter().map(|&place| names[place]).collect())),
                None => stack.extend(plan.children(tensor).map(|child| (child, Some(tensor)))),
            }
        }

        let (rest, tensors) = plan.part(plan.root(), plan.network().output(), &stand_ins)?;
        let stand_in = |tensor: usize| Input { array: kept[&forward.tensors[tensor].tensor].0, conjugate: false };
        let inputs = tensors.iter().map(|&tensor| term.inputs.get(tensor).copied().unwrap_or_else(|| stand_in(tensor)));
        folded.each_call.push(PlannedTerm { plan: rest, inputs: inputs.collect(), backward: None, ..*term });
    }
    Ok(folded)
}
