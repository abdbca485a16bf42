"""A call's derivatives as further calls, so that a framework can differentiate them again. Nothing here conjugates."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ._call import Call, Part, Shape


class Dual(NamedTuple):
    """A tensor with its tangent, for which `None` stands for zero."""

    value: Any
    tangent: Any = None


@dataclass(frozen=True)
class Derivatives:
    # The framework's differentiable operation for a call without `wrt`.
    contract: Callable[[Call, Sequence[Any]], Any]
    # Its numbers from 0 to before a length, on the device of a tensor.
    count_to: Callable[[Any, Any], Any]
    where: Callable[[Any, Any, int], Any]
    broadcast_to: Callable[[Any, Shape], Any]

    def gradient(self, call: Call, operands: Sequence[Any], at: int, shape: Shape, cotangent: Any) -> Any:
        """The gradient by one operand, which has this shape and is not read."""
        found = self.contract(call.transposed(at), [*operands[:at], cotangent, *operands[at + 1 :]])
        return self._spread(found, call, at, shape)

    def tangent(self, call: Call, operands: Sequence[Dual]) -> Any:
        """The tangent of the value, at about the cost of three contractions."""
        if sum(operand.tangent is not None for operand in operands) <= 1:
            return self._product_rule(call, operands)
        steps, tensors = self._forwards(call, operands)
        return self._product_rule(steps[-1].call, [tensors[at] for at in steps[-1].inputs])

    def gradients(self, call: Call, operands: Sequence[Any], cotangent: Any) -> list[Any]:
        """The gradients by `call.wrt`."""
        return [found.value for found in self._backwards(call, [*map(Dual, operands)], Dual(cotangent), True)]

    def tangents_of_gradients(self, call: Call, operands: Sequence[Dual], cotangent: Dual) -> list[Any]:
        """The tangents of the gradients by `call.wrt`."""
        return [found.tangent for found in self._backwards(call, operands, cotangent, False)]

    def _product_rule(self, call: Call, operands: Sequence[Dual]) -> Any:
        values = [operand.value for operand in operands]
        moving = ((at, operand.tangent) for at, operand in enumerate(operands) if operand.tangent is not None)
        terms = [self.contract(call, [*values[:at], tangent, *values[at + 1 :]]) for at, tangent in moving]
        return functools.reduce(operator.add, terms) if terms else None

    def _forwards(self, call: Call, operands: Sequence[Dual]) -> tuple[list[Part], list[Dual]]:
        """The steps, and the operands followed by the result of each step but the last."""
        steps = call.steps([operand.value.shape for operand in operands], operands[0].value.dtype.itemsize)
        tensors = list(operands)
        for step, inputs in steps[:-1]:
            read = [tensors[at] for at in inputs]
            tensors.append(Dual(self.contract(step, [tensor.value for tensor in read]), self._product_rule(step, read)))
        return steps, tensors

    def _backwards(self, call: Call, operands: Sequence[Dual], cotangent: Dual, has_values: bool) -> list[Dual]:
        steps, tensors = self._forwards(call, operands)
        wanted = {*call.wrt}
        for made, (_, inputs) in enumerate(steps, len(operands)):
            if not wanted.isdisjoint(inputs):
                wanted.add(made)
        found = {len(tensors): cotangent}
        for made, (step, inputs) in reversed([*enumerate(steps, len(operands))]):
            for at, tensor in enumerate(inputs):
                if tensor in wanted:
                    read = [found[made] if other == tensor else tensors[other] for other in inputs]
                    needs_value = has_values or tensor >= len(operands)
                    value = self.contract(step.transposed(at), [one.value for one in read]) if needs_value else None
                    both, shape = (value, self._product_rule(step.transposed(at), read)), tensors[tensor].value.shape
                    found[tensor] = Dual(*(x if x is None else self._spread(x, step, at, shape) for x in both))
        return [found[at] for at in call.wrt]

    def _spread(self, found: Any, call: Call, at: int, shape: Shape) -> Any:
        """The result of a transposed call, repeated along the labels that it lacks, and zero beside a diagonal."""
        term, labels = call.inputs[at], call.transposed(at).output
        if labels == term:
            return found

        def along(axes: Sequence[int]) -> tuple[slice | None, ...]:
            return tuple(slice(None) if axis in axes else None for axis in range(len(term)))

        found = found[along([term.index(label) for label in labels])]
        for axis, label in enumerate(term):
            if (first := term.index(label)) != axis:
                index = self.count_to(shape[axis], found)
                found = self.where(index[along([first])] == index[along([axis])], found, 0)
        return self.broadcast_to(found, tuple(shape))
