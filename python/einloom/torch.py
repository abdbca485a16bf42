"""PyTorch's `einsum` on CPU tensors, with autograd. Only this module imports PyTorch.

>>> import torch, einloom.torch
>>> x = torch.tensor([1.0, 2.0], requires_grad=True)
>>> einloom.torch.einsum("i,i->", x, x).backward()
>>> x.grad
tensor([2., 4.])
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from . import _core
from ._contract import contract
from ._notation import letter, split
from ._operands import Array, convert
from ._options import Options

__all__ = ["einsum"]


def _arrays(tensors: Sequence[torch.Tensor]) -> list[Array]:
    arrays = [tensor.detach().resolve_conj().resolve_neg().numpy() for tensor in tensors]
    return convert(arrays, arrays[0].dtype)


def _as_einsum(equation: str, operands: Sequence[torch.Tensor], cotangent: torch.Tensor, by: int) -> torch.Tensor:
    """One gradient as a contraction of its own, which can be differentiated again."""
    network = _core.Network(equation, [tuple(operand.shape) for operand in operands])
    sizes, inputs = network.sizes, network.inputs
    others = [(operand.conj(), inputs[at]) for at, operand in enumerate(operands) if at != by]
    factors, output = [(cotangent, network.output), *others], list[int]()
    for label in inputs[by]:
        # A diagonal is a product with the identity, and a label that nothing else has is one with ones.
        if label in output:
            sizes.append(sizes[label])
            factors.append((torch.eye(sizes[label], dtype=cotangent.dtype), [label, len(sizes) - 1]))
        elif not any(label in labels for _, labels in factors):
            factors.append((torch.ones(sizes[label], dtype=cotangent.dtype), [label]))
        output.append(len(sizes) - 1 if label in output else label)
    terms = ",".join("".join(map(letter, labels)) for _, labels in factors)
    return einsum(f"{terms}->{''.join(map(letter, output))}", *(tensor for tensor, _ in factors))


class _Einsum(torch.autograd.Function):  # type: ignore[misc,unused-ignore]
    @staticmethod
    def forward(context: Any, equation: str, *operands: torch.Tensor) -> torch.Tensor:
        context.equation = equation
        context.save_for_backward(*operands)
        return torch.from_numpy(np.asarray(contract(equation, *_arrays(operands))))

    @staticmethod
    def backward(context: Any, cotangent: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        operands = context.saved_tensors
        wrt = [at for at, is_wanted in enumerate(context.needs_input_grad[1:]) if is_wanted]
        if torch.is_grad_enabled():
            found = [_as_einsum(context.equation, operands, cotangent, by) for by in wrt]
        else:
            # PyTorch's gradients are the conjugates of einloom's for the conjugate cotangent.
            arrays = _arrays([*operands, cotangent.conj()])
            options = Options().converted(arrays[0].dtype)
            gradients = _core.gradients(context.equation, arrays, len(operands), wrt, False, options)
            found = [torch.from_numpy(np.conjugate(x, out=x) if x.dtype.kind == "c" else x) for x in gradients]
        by_position = dict(zip(wrt, found, strict=True))
        return None, *(by_position.get(at) for at in range(len(operands)))


def _sums_alone(equation: str, operands: Sequence[torch.Tensor]) -> bool:
    """Whether PyTorch would call `sum` on one operand, which gives int64 for narrower integers and for bools."""
    network = _core.Network(equation, [tuple(operand.shape) for operand in operands])
    inputs, sizes = network.inputs, network.sizes
    lone = [label for label in range(len(sizes)) if sum(label in term for term in inputs) == 1]
    return any(label not in network.output and (len(operands) == 1 or sizes[label] != 1) for label in lone)


def einsum(*arguments: Any) -> torch.Tensor:
    """`torch.einsum` in a good order. Operands of different types are promoted.

    The backward pass makes the intermediates again rather than hold them.

    >>> import torch, einloom.torch
    >>> einloom.torch.einsum("ij,j->i", torch.eye(2), torch.tensor([3.0, 4.0]))
    tensor([3., 4.])
    """
    equation, operands, _ = split(arguments, any_labels=False)
    if len(operands) == 1 and isinstance(operands[0], (list, tuple)):
        operands = operands[0]
    if not operands:
        raise ValueError("there must be at least one operand")
    for at, operand in enumerate(operands):
        if not isinstance(operand, torch.Tensor):
            raise TypeError(f"operand {at} must be a tensor, not {type(operand).__name__}")
        if operand.device.type != "cpu":
            raise ValueError(f"operand {at} is on {operand.device}, but einloom runs on the CPU")
    dtype = operands[0].dtype
    for operand in operands[1:]:
        dtype = torch.promote_types(dtype, operand.dtype)
    if not (dtype.is_floating_point or dtype.is_complex) and _sums_alone(equation, operands):
        dtype = torch.int64
    wide = torch.float32 if dtype in (torch.float16, torch.bfloat16) else dtype
    result: torch.Tensor = _Einsum.apply(equation, *(operand.to(wide) for operand in operands))  # type: ignore[no-untyped-call,unused-ignore]
    return result.to(dtype)
