"""PyTorch's conventions for `einsum`: its types, its views, and what it runs on other devices."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from . import _torch_kernel
from ._call import Call, are_known, cached, checked_semiring
from ._notation import LETTERS
from ._pairwise import Pairwise
from ._torch_operators import are_plain, are_recorded
from ._torch_operators import contract as by_operator

# These are summed in float32, and rounded once.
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


def _is_read_as(own: torch.dtype, dtype: torch.dtype) -> bool:
    """Whether the library reads a tensor of one type in place as one of the type that it is promoted to."""
    return own is dtype or (own in _torch_kernel.KERNEL_TYPES and (dtype not in HALVES or own.itemsize == 1))


def _without_grad(call: Call, shapes: Any, dtypes: Any, dtype: torch.dtype) -> Run:
    shape, are_read = tuple(call.output_shape(shapes)), all(_is_read_as(own, dtype) for own in dtypes)

    def run(operands: Sequence[Tensor]) -> Tensor:
        if not are_plain(operands) or are_recorded(operands):
            return by_operator(call, [operand.to(dtype) for operand in operands])
        result = operands[0].new_empty(shape, dtype=dtype)
        _torch_kernel.write(call, operands if are_read else [operand.to(dtype) for operand in operands], (result,))
        return result

    return run


def _with_grad(call: Call, shapes: Any, dtype: torch.dtype) -> Run:
    is_tiny = len(shapes) <= 2 and are_known(shapes) and math.prod(n for n, *_ in call.lengths(shapes).values()) <= TINY
    if is_tiny and dtype not in HALVES:
        own = _by_steps(call, shapes, dtype)
        return lambda operands: own(operands) if are_plain(operands) else by_operator(call, operands)
    stages = call.stages(shapes, max(dtype.itemsize, torch.float32.itemsize))

    def run(operands: Sequence[Tensor]) -> Tensor:
        tensors = dict(enumerate(operands))
        for made, (stage, inputs) in enumerate(stages, len(operands)):
            tensors[made] = by_operator(stage, [*map(tensors.pop, inputs)])
        return tensors.popitem()[1]

    return run


@cached
def _in_semiring(optimize: Any, equation: str, shapes: Any, dtypes: Any, limit: Any, semiring: str) -> Run:
    dtype = functools.reduce(torch.promote_types, dtypes)
    if dtype.is_complex:
        raise TypeError(f"the {semiring} semiring has no complex numbers")
    dtype = dtype if dtype.is_floating_point else torch.float64
    computed = torch.float64 if dtype == torch.float64 else torch.float32
    call = dataclasses.replace(Call.of(equation, shapes, computed.itemsize, optimize, limit), semiring=semiring)
    return lambda operands: by_operator(call, [operand.to(computed) for operand in operands]).to(dtype)


@cached
def _prepared(
    optimize: Any, equation: str, shapes: Any, dtypes: Any, limit: Any, has_grad: bool, on_cpu: bool, is_autocast: bool
) -> Run:
    dtype = functools.reduce(torch.promote_types, dtypes)
    call = Call.of(equation, shapes, max(dtype.itemsize, torch.float32.itemsize), optimize, limit)
    if not (dtype.is_floating_point or dtype.is_complex) and _sums_alone(call, shapes):
        dtype = torch.int64
    if len(shapes) == 1 and {*call.inputs[0]} == {*call.output}:
        return _by_steps(Call(call.inputs, call.output), shapes, dtype)
    if not on_cpu or dtype not in _torch_kernel.KERNEL_TYPES or (is_autocast and dtype in (torch.float32, *HALVES)):
        own = _by_steps(call, shapes, dtype)
        return own if {*dtypes} == {dtype} else lambda operands: own([operand.to(dtype) for operand in operands])
    if not has_grad:
        return _without_grad(call, shapes, dtypes, dtype)
    # Stages would round their intermediates.
    is_staged = dtype in HALVES and len(call.stages(shapes, torch.float32.itemsize)) > 1
    computed = torch.float32 if is_staged else dtype
    run = _with_grad(call, shapes, computed)
    return run if {*dtypes} == {computed} else lambda operands: run([x.to(computed) for x in operands]).to(dtype)


def contract(equation: str, operands: Sequence[Tensor], optimize: Any, memory_limit: Any, semiring: Any) -> Tensor:
    shapes, dtypes, has_grad, on_cpu = [], [], False, True
    for operand in operands:
        shapes.append(operand.shape)
        dtypes.append(operand.dtype)
        has_grad, on_cpu = has_grad or operand.requires_grad, on_cpu and operand.is_cpu
    if semiring is not None and checked_semiring(semiring):
        return _in_semiring(optimize, equation, (*shapes,), (*dtypes,), memory_limit, semiring)(operands)
    has_grad, is_autocast = has_grad and torch.is_grad_enabled(), torch.is_autocast_enabled("cpu")
    return _prepared(optimize, equation, (*shapes,), (*dtypes,), memory_limit, has_grad, on_cpu, is_autocast)(operands)
