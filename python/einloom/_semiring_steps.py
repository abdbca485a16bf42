"""A call in a semiring on a framework's own functions: for forward mode, second derivatives, and other devices.

Each step writes out all its terms, and finds each one's share of its sum. Given those, its derivatives are usual calls.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

from ._call import Call
from ._derivatives import Derivatives, Dual

LOG_SUM_EXP, MIN_PLUS = "log-sum-exp", "min-plus"


class Step(NamedTuple):
    call: Call
    # The operands are numbered from 0, and each step's result comes next.
    inputs: tuple[int, ...]
    # Each term's share of its sum. The axes are the result's, and then the summed ones.
    shares: Any


def _labels(step: Call) -> str:
    """Those of its terms."""
    return "".join(dict.fromkeys("".join([step.output, *step.inputs])))


def _linear(step: Call, inputs: Sequence[str], output: str) -> Call:
    return Call(tuple(inputs), output, precision=step.precision)


def _weighing(step: Call, at: int) -> Call:
    """The call from a step's shares and one input's tangent to what that adds to the result's."""
    return _linear(step, [_labels(step), step.inputs[at]], step.output)


def _total(parts: Iterable[Any]) -> Any:
    """`None` stands for zero."""
    given = [part for part in parts if part is not None]
    return functools.reduce(operator.add, given) if given else None


@dataclass(frozen=True)
class SemiringSteps:
    """It has the methods of `Derivatives` for a whole call, and `value`."""

    usual: Derivatives
    # `torch` or `jax.numpy`.
    functions: ModuleType

    def value(self, call: Call, operands: Sequence[Any]) -> Any:
        return self._forwards(call, [*map(Dual, operands)])[1][-1].value

    def tangent(self, call: Call, operands: Sequence[Dual]) -> Any:
        return self._forwards(call, operands)[1][-1].tangent

    def gradients(self, call: Call, operands: Sequence[Any], cotangent: Any) -> list[Any]:
        return [found.value for found in self._backwards(call, [*map(Dual, operands)], Dual(cotangent))]

    def tangents_of_gradients(self, call: Call, operands: Sequence[Dual], cotangent: Dual) -> list[Any]:
        return [found.tangent for found in self._backwards(call, operands, cotangent)]

    def _aligned(self, step: Call, term: str, tensor: Any) -> Any:
        """A tensor with an axis for each of the step's labels. Those that it lacks have length 1."""
        own = "".join(label for label in _labels(step) if label in term)
        ordered = tensor if own == term else self.usual.contract(_linear(step, [term], own), [tensor])
        return ordered[tuple(slice(None) if label in term else None for label in _labels(step))]

    def _sums(self, terms: Any, semiring: str | None) -> tuple[Any, Any]:
        """Along the last axis: the largest or the log-sum-exp, and each term's share. An empty sum has no shares."""
        own = self.functions
        if terms.shape[-1] == 0:
            return own.sum(terms, -1) - math.inf, terms
        largest = own.amax(terms, -1)
        if semiring != LOG_SUM_EXP:
            is_best = self.usual.count_to(terms.shape[-1], terms) == own.argmax(terms, -1)[..., None]
            return largest, own.where(is_best & (largest != -math.inf)[..., None], own.ones_like(terms), 0)
        # No branch that is passed over may have an infinite derivative, or zero times that would be NaN.
        is_finite = own.isfinite(largest)
        powers = own.exp(own.where(is_finite[..., None], terms - largest[..., None], -math.inf))
        sums = own.where(is_finite, own.sum(powers, -1), 1)
        return largest + own.log(sums), powers / sums[..., None]

    def _step(self, step: Call, inputs: Sequence[Any]) -> tuple[Any, Any]:
        """Its result and its shares."""
        sign = -1 if step.semiring == MIN_PLUS else 1
        factors = [sign * self._aligned(step, term, x) for term, x in zip(step.inputs, inputs, strict=True)]
        # The semiring's zero absorbs the other infinity too.
        is_zero = functools.reduce(operator.or_, (factor == -math.inf for factor in factors))
        terms, kept = self.functions.where(is_zero, -math.inf, _total(factors)), len(step.output)
        sums, shares = self._sums(terms.reshape((*terms.shape[:kept], math.prod(terms.shape[kept:]))), step.semiring)
        return sign * sums, shares.reshape(terms.shape)

    def _forwards(self, call: Call, operands: Sequence[Dual]) -> tuple[list[Step], list[Dual]]:
        """The steps, and the operands followed by the result of each step."""
        if call.memory_limit is not None or call.blocks:
            raise ValueError(
                f"under {call.semiring}, a memory limit or slices allow only the value and its gradients, on the CPU"
            )
        steps, tensors = list[Step](), list(operands)
        for step, inputs in call.steps([x.value.shape for x in operands], operands[0].value.dtype.itemsize):
            value, shares = self._step(step, [tensors[at].value for at in inputs])
            moving = ((at, tensors[x].tangent) for at, x in enumerate(inputs) if tensors[x].tangent is not None)
            tangent = _total(self.usual.contract(_weighing(step, at), [shares, own]) for at, own in moving)
            steps.append(Step(step, inputs, shares))
            tensors.append(Dual(value, tangent))
        return steps, tensors

    def _tangent_of_shares(self, step: Step, tensors: Sequence[Dual], result: Dual) -> Any:
        """A term that grows faster than its sum gains share. The best term keeps all of it."""
        if step.call.semiring != LOG_SUM_EXP or result.tangent is None:
            return None
        given = zip(step.call.inputs, (tensors[at].tangent for at in step.inputs), strict=True)
        of_terms = _total(self._aligned(step.call, term, tangent) for term, tangent in given if tangent is not None)
        return step.shares * (of_terms - self._aligned(step.call, step.call.output, result.tangent))

    def _backwards(self, call: Call, operands: Sequence[Dual], cotangent: Dual) -> list[Dual]:
        steps, tensors = self._forwards(call, operands)
        wanted = {*call.wrt}
        for made, step in enumerate(steps, len(operands)):
            if not wanted.isdisjoint(step.inputs):
                wanted.add(made)
        found = {len(tensors) - 1: cotangent}
        for made, step in reversed([*enumerate(steps, len(operands))]):
            if made in wanted:
                shares = Dual(step.shares, self._tangent_of_shares(step, tensors, tensors[made]))
                for at, tensor in enumerate(step.inputs):
                    if tensor in wanted:
                        found[tensor] = self._gradient(step.call, at, tensors[tensor].value.shape, shares, found[made])
        return [found[at] for at in call.wrt]

    def _gradient(self, step: Call, at: int, shape: Any, shares: Dual, cotangent: Dual) -> Dual:
        """The gradient by one of a step's inputs, which has this shape."""

        def weighed(shares: Any, cotangent: Any) -> Any:
            if shares is None or cotangent is None:
                return None
            return self.usual.gradient(_weighing(step, at), [shares, None], 1, shape, cotangent)

        tangent = _total([weighed(shares.tangent, cotangent.value), weighed(shares.value, cotangent.tangent)])
        return Dual(weighed(shares.value, cotangent.value), tangent)
