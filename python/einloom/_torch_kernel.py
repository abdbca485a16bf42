"""A call on plain CPU tensors. It does not record anything for autograd."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch.utils.dlpack import to_dlpack

from . import _core
from ._call import Call

KERNEL_TYPES = frozenset(
    [torch.float16, torch.bfloat16, torch.float32, torch.float64, torch.complex64, torch.complex128, torch.bool]
    + [getattr(torch, f"{sign}int{bits}") for sign in ("", "u") for bits in (8, 16, 32, 64)]
)


def new_results(call: Call, inputs: Sequence[torch.Tensor]) -> list[torch.Tensor]:
    """The value, or each gradient, uninitialized and row-major."""
    if call.wrt:
        return [torch.empty_like(inputs[at], memory_format=torch.contiguous_format) for at in call.wrt]
    return [inputs[0].new_empty(call.output_shape([operand.shape for operand in inputs]))]


def write(call: Call, inputs: Sequence[torch.Tensor], results: Sequence[torch.Tensor]) -> None:
    """The results must be new. An input may have another type, if the library reads it as theirs."""
    conjugate = [at for at, tensor in enumerate(inputs) if tensor.is_conj()] if results[0].is_complex() else ()
    # A capsule stands for the numbers as they are stored.
    stored = [tensor.conj() if tensor.is_conj() else tensor for tensor in inputs] if conjugate else inputs
    read, written = [*map(to_dlpack, stored)], [*map(to_dlpack, results)]
    if not _core.run_on_capsules(call.text, read, conjugate, written, torch.get_num_threads()):
        write(call, [tensor.clone() for tensor in inputs], results)


def run(call: Call, inputs: Sequence[torch.Tensor]) -> list[torch.Tensor]:
    """The value, or with a cotangent after the operands, each gradient."""
    results = new_results(call, inputs)
    write(call, inputs, results)
    return results
