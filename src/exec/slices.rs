//! A plan's slices as offsets into its arrays.

use super::target::Target;
use crate::route::Dim;
use crate::route::program::{Carry, SlicedLabel, Slicing};

/// The bytes of the carry: a slice's result, for each part of the result that is being summed at one time.
pub(super) fn carry_bytes(target: &Target) -> f64 {
    let plan = &target.plan;
    if !target.carries() {
        return 0.0;
    }
    let interleaved = plan.sliced().iter().rev().skip_while(|&&label| !plan.is_summed(label));
    let slots = interleaved.filter(|&&label| !plan.is_summed(label)).map(|&label| plan.blocks(label) as f64);
    slots.product::<f64>() * target.bytes(plan.root(), None)
}

pub(super) fn slicing(target: &Target) -> Slicing {
    let (plan, root) = (&target.plan, target.plan.root());
    if plan.sliced().is_empty() {
        return Slicing::default();
    }
    let operands: Vec<_> = (0..plan.operands()).filter_map(|operand| target.array_strides(operand)).collect();
    let [output, slot] = [target.array_strides(root), target.given_strides(root)].map(Option::unwrap_or_default);
    let label = |&label: &usize| {
        let strides = operands.iter().enumerate().map(|(at, strides)| (at, target.stride(at, strides, label)));
        SlicedLabel {
            size: plan.network().sizes()[label],
            length: plan.sizes()[label],
            is_summed: plan.is_summed(label),
            operand_strides: strides.filter(|&(_, stride)| stride != 0).collect(),
            output_stride: target.stride(root, &output, label),
        }
    };
    let loops = |variant: usize| {
        let plan = plan.variant(variant);
        let dim = |&label: &usize| {
            let stride = [target.stride(root, &slot, label), 0, target.stride(root, &output, label)];
            Dim { len: plan.sizes()[label], stride }
        };
        plan.network().output().iter().rev().map(dim).filter(|dim| dim.len > 1).collect()
    };
    let carry = target.context.kernels.float.filter(|_| target.carries()).map(|float| Carry {
        float,
        slot_bytes: target.bytes(root, None) as usize,
        loops: (0..1 << plan.ragged().count()).map(loops).collect(),
    });
    Slicing { labels: plan.sliced().iter().map(label).collect(), carry }
}
