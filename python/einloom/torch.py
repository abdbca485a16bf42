"""PyTorch's `einsum` as a registered operator, under every transform. It is also the backend "einloom.torch".

>>> import torch, einloom.torch
>>> x = torch.tensor([1.0, 2.0], requires_grad=True)
>>> einloom.torch.einsum("i,i->", x, x).backward()
>>> x.grad
tensor([2., 4.])
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import torch

from . import _autoray, _torch_einsum
from ._notation import split, tensordot_equation

__all__ = ["einsum", "tensordot", "transpose"]

if not TYPE_CHECKING:
    __getattr__ = _autoray.functions_of("torch", __name__)


def einsum(
    *arguments: Any, optimize: Any = "auto", memory_limit: float | str | None = None, semiring: str | None = None
) -> torch.Tensor:
    """`torch.einsum` on einloom's kernels. `optimize` and `memory_limit` are those of `einloom.contract`.

    Operands of different types are promoted. On other devices than the CPU, and under autocast, PyTorch runs each step
    of einloom's order.

    `semiring` may be "log-sum-exp", whose gradients are the marginals, or "max-plus" or "min-plus", whose gradients mark
    a best assignment. Integers then count as float64.

    >>> import torch, einloom.torch
    >>> einloom.torch.einsum("ij,j->i", torch.eye(2), torch.tensor([3.0, 4.0]))
    tensor([3., 4.])
    """
    if arguments and type(arguments[0]) is str:
        equation, operands = arguments[0], arguments[1:]
    else:
        equation, operands, _ = split(arguments, any_labels=False)  # type: ignore[assignment]
    if len(operands) == 1 and isinstance(operands[0], (list, tuple)):
        operands = tuple(operands[0])
    if not operands:
        raise ValueError("there must be at least one operand")
    for at, operand in enumerate(operands):
        if not isinstance(operand, torch.Tensor):
            raise TypeError(f"operand {at} must be a tensor, not {type(operand).__name__}")
    if torch.compiler.is_dynamo_compiling():
        from . import _torch_dynamo

        return _torch_dynamo.contract(equation, operands, optimize, memory_limit, semiring)
    return _torch_einsum.contract(equation, operands, optimize, memory_limit, semiring)


def tensordot(a: torch.Tensor, b: torch.Tensor, dims: Any = 2, *, axes: Any = None) -> torch.Tensor:
    """`torch.tensordot`. `axes` is NumPy's name for `dims`.

    >>> import torch, einloom.torch
    >>> einloom.torch.tensordot(torch.eye(2), torch.tensor([3.0, 4.0]), 1)
    tensor([3., 4.])
    """
    summed = dims if axes is None else axes
    return einsum(tensordot_equation(a.shape, b.shape, summed.tolist() if torch.is_tensor(summed) else summed), a, b)


def transpose(a: torch.Tensor, axes: Sequence[int] | None = None) -> torch.Tensor:
    """`torch.permute` under NumPy's name, by which a backend is asked for it. By default the axes are reversed.

    >>> import torch, einloom.torch
    >>> einloom.torch.transpose(torch.zeros(2, 3, 4), (1, 2, 0)).shape
    torch.Size([3, 4, 2])
    """
    return a.permute(tuple(reversed(range(a.ndim)) if axes is None else axes))
