"""A call on a framework's own `einsum`, step by step along einloom's order: for other devices, and for other types."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from . import _backends
from ._call import Call, Shape, are_known


class Cut(NamedTuple):
    label: str
    size: int
    block_length: int


class Pairwise(NamedTuple):
    call: Call
    steps: Sequence[_backends.Step]
    cuts: Sequence[Cut]

    @staticmethod
    def of(call: Call, shapes: Sequence[Shape], itemsize: int) -> Pairwise:
        plan = call.plan(shapes, itemsize)
        if plan.blocks and not are_known(shapes):
            raise ValueError("slices need shapes that are known, unless einloom's own kernels run them")
        names, sizes = plan.network.names, plan.network.sizes
        return Pairwise(call, _backends.steps_of(plan), [Cut(names[x], sizes[x], length) for x, length in plan.blocks])

    def run(self, einsum: Callable[..., Any], concatenate: Callable[..., Any], operands: Sequence[Any]) -> Any:
        """Slices run one after the other."""
        if not self.cuts:
            return _backends.follow(einsum, self.steps, operands)
        (label, size, length), inner = self.cuts[0], self._replace(cuts=self.cuts[1:])

        def block(start: int) -> Any:
            own, whole = slice(start, start + length), slice(None)
            indices = ((*(own if x == label else whole for x in term), ...) for term in self.call.inputs)
            return inner.run(einsum, concatenate, list(map(operator.getitem, operands, indices)))

        parts = map(block, range(0, max(size, 1), length))
        if label in self.call.output:
            return concatenate(list(parts), self.call.output.index(label))
        return functools.reduce(operator.add, parts)
