"""A call on a framework's own `einsum`, step by step along einloom's order: for other devices, and for other types."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from types import ModuleType
from typing import Any

from . import _backends
from ._call import Call, are_known


def contract(module: ModuleType, call: Call, operands: Sequence[Any], **keywords: Any) -> Any:
    """The keywords go to each of the module's `einsum` calls. Slices are run one after the other."""
    shapes = [operand.shape for operand in operands]
    plan = call.plan(shapes, operands[0].dtype.itemsize)
    blocks = [(plan.network.names[label], length) for label, length in plan.blocks]
    if blocks and not are_known(shapes):
        raise ValueError("memory_limit and sliced plans need shapes that are known, unless einloom's kernels run")

    def in_blocks(tensors: Sequence[Any], blocks: Sequence[tuple[str, int]]) -> Any:
        if not blocks:
            return _backends.run(module, plan, tensors, **keywords)
        label, length = blocks[0]

        def block(start: int) -> Any:
            cuts = ((slice(start, start + length) if x == label else slice(None) for x in term) for term in call.inputs)
            return in_blocks([tensor[(*cut, ...)] for tensor, cut in zip(tensors, cuts, strict=True)], blocks[1:])

        parts = map(block, range(0, max(call.lengths(shapes)[label][0], 1), length))
        if label in call.output:
            return module.concatenate(list(parts), call.output.index(label))
        return functools.reduce(operator.add, parts)

    return in_blocks(operands, blocks)
