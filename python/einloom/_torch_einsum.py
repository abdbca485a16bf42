"""PyTorch's conventions for `einsum`: its types, its views, and what it runs on other devices."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from . import _torch_kernel
from ._call import Call, are_known, cached
from ._notation import LETTERS
from ._pairwise import Pairwise
from ._torch_operators import are_plain, are_recorded
from ._torch_operators import contract as by_operator

# The CPU has no fast products of these, so they are computed in float32.
HALVES = (torch.float16, torch.bfloat16)
# A pair of up to so many multiplications takes PyTorch less time than autograd needs for a record in Python.
TINY = 1 << 12

# A call on operands of known shapes and types.
Run = Callable[[Sequence[Tensor]], Tensor]
# `torch.einsum` without the checks that have been made here.
_own_einsum = torch._C._VariableFunctions.einsum


def _sums_alone(call: Call, shapes: Any) -> bool:
    """Whether PyTorch would call `sum` on one operand, which gives int64 for narrower integers and for bools."""
    summed = ((label, first) for label, (first, *_) in call.lengths(shapes).items() if label not in call.output)
    lone = (length for label, length in summed if sum(label in term for term in call.inputs) == 1)
    return any(len(shapes) == 1 or length != 1 for length in lone)


def _in_one_step(call: Call) -> Run:
    equation = call.equation
    return lambda operands: _own_einsum(equation, operands)


def _by_steps(call: Call, shapes: Any, dtype: torch.dtype) -> Run:
    if len(shapes) <= 2 and call.memory_limit is None and not call.blocks and {*"".join(call.inputs)} <= {*LETTERS}:
        return _in_one_step(call)
    return functools.partial(Pairwise.of(call, shapes, dtype.itemsize).run, torch.einsum, torch.cat)


def _without_grad(call: Call, shapes: Any) -> Run:
    shape = tuple(call.output_shape(shapes))

    def run(operands: Sequence[Tensor]) -> Tensor:
        if not are_plain(operands) or are_recorded(operands):
            return by_operator(call, operands)
        result = operands[0].new_empty(shape)
        _torch_kernel.write(call, operands, (result,))
        return result

    return run


def _with_grad(call: Call, shapes: Any, dtype: torch.dtype) -> Run:
    if len(shapes) <= 2 and are_known(shapes) and math.prod(n for n, *_ in call.lengths(shapes).values()) <= TINY:
        own = _by_steps(call, shapes, dtype)
        return lambda operands: own(operands) if are_plain(operands) else by_operator(call, operands)
    stages = call.stages(shapes, dtype.itemsize)

    def run(operands: Sequence[Tensor]) -> Tensor:
        tensors = dict(enumerate(operands))
        for made, (stage, inputs) in enumerate(stages, len(operands)):
            tensors[made] = by_operator(stage, [*map(tensors.pop, inputs)])
        return tensors.popitem()[1]

    return run


@cached
def _prepared(
    optimize: Any, equation: str, shapes: Any, dtypes: Any, limit: Any, has_grad: bool, on_cpu: bool, is_autocast: bool
) -> Run:
    dtype = functools.reduce(torch.promote_types, dtypes)
    call = Call.of(equation, shapes, max(dtype.itemsize, torch.float32.itemsize), optimize, limit)
    if not (dtype.is_floating_point or dtype.is_complex) and _sums_alone(call, shapes):
        dtype = torch.int64
    computed = torch.float32 if dtype in HALVES else dtype
    if len(shapes) == 1 and {*call.inputs[0]} == {*call.output}:
        return _by_steps(Call(call.inputs, call.output), shapes, dtype)
    if not on_cpu or computed not in _torch_kernel.KERNEL_TYPES or (is_autocast and computed is torch.float32):
        own = _by_steps(call, shapes, dtype)
        return own if {*dtypes} == {dtype} else lambda operands: own([operand.to(dtype) for operand in operands])
    run = _with_grad(call, shapes, computed) if has_grad else _without_grad(call, shapes)
    return run if {*dtypes} == {computed} else lambda operands: run([x.to(computed) for x in operands]).to(dtype)


def contract(equation: str, operands: Sequence[Tensor], optimize: Any, memory_limit: Any) -> Tensor:
    shapes, dtypes, has_grad, on_cpu = [], [], False, True
    for operand in operands:
        shapes.append(operand.shape)
        dtypes.append(operand.dtype)
        has_grad, on_cpu = has_grad or operand.requires_grad, on_cpu and operand.is_cpu
    has_grad, is_autocast = has_grad and torch.is_grad_enabled(), torch.is_autocast_enabled("cpu")
    return _prepared(optimize, equation, (*shapes,), (*dtypes,), memory_limit, has_grad, on_cpu, is_autocast)(operands)
