"""PyTorch's conventions for `einsum`: its types, its views, and what it runs on other devices."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch

from . import _pairwise, _torch_operators
from ._call import Call, Part, cached
from ._torch_kernel import KERNEL_TYPES

# The CPU has no fast products of these, so they are computed in float32.
HALVES = (torch.float16, torch.bfloat16)


class _Prepared(NamedTuple):
    call: Call
    # The calls on einloom's kernels. There are none for a view, or for a type without kernels.
    stages: Sequence[Part]
    result_type: torch.dtype
    computed_type: torch.dtype
    # Whether an operand has another type than `computed_type`.
    converts: bool


def _sums_alone(call: Call, shapes: Any) -> bool:
    """Whether PyTorch would call `sum` on one operand, which gives int64 for narrower integers and for bools."""
    summed = ((label, first) for label, (first, *_) in call.lengths(shapes).items() if label not in call.output)
    lone = (length for label, length in summed if sum(label in term for term in call.inputs) == 1)
    return any(len(shapes) == 1 or length != 1 for length in lone)


@cached
def _prepared(optimize: Any, equation: str, shapes: Any, dtypes: Any, memory_limit: Any, has_grad: bool) -> _Prepared:
    dtype = functools.reduce(torch.promote_types, dtypes)
    call = Call.of(equation, shapes, max(dtype.itemsize, torch.float32.itemsize), optimize, memory_limit)
    if not (dtype.is_floating_point or dtype.is_complex) and _sums_alone(call, shapes):
        dtype = torch.int64
    wide = torch.float32 if dtype in HALVES else dtype
    is_view = len(shapes) == 1 and {*call.inputs[0]} == {*call.output}
    if is_view or wide not in KERNEL_TYPES:
        stages = []
    elif has_grad:
        stages = dataclasses.replace(call, is_repeated=True).stages(shapes, wide.itemsize)
    else:
        stages = [Part(call, tuple(range(len(shapes))))]
    return _Prepared(call, stages, dtype, wide, any(own != wide for own in dtypes))


def contract(equation: str, operands: Sequence[torch.Tensor], optimize: Any, memory_limit: Any) -> torch.Tensor:
    shapes, dtypes, has_grad, are_on_cpu = [], [], False, True
    for operand in operands:
        shapes.append(operand.shape)
        dtypes.append(operand.dtype)
        has_grad, are_on_cpu = has_grad or operand.requires_grad, are_on_cpu and operand.is_cpu
    has_grad = has_grad and torch.is_grad_enabled()
    call, stages, dtype, wide, converts = _prepared(optimize, equation, (*shapes,), (*dtypes,), memory_limit, has_grad)
    if not (stages and are_on_cpu) or (wide is torch.float32 and torch.is_autocast_enabled("cpu")):
        return _pairwise.contract(torch, call, [operand.to(dtype) for operand in operands])  # type: ignore[no-any-return]
    tensors = [operand.to(wide) for operand in operands] if converts else [*operands]
    for stage, inputs in stages:
        tensors.append(_torch_operators.contract(stage, [tensors[at] for at in inputs]))
    return tensors[-1] if wide is dtype else tensors[-1].to(dtype)
