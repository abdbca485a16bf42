"""A range of a plan's slices, here or on the workers of an executor."""

from __future__ import annotations

import collections
import itertools
import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from . import _core, _progress
from ._arithmetic import BOOLEAN, SUM_PRODUCT, Arithmetic
from ._operands import copied, warn_if_copied
from ._options import Options
from ._plan import Plan
from ._types import Array, Dtype

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

# Enough to keep a few dozen workers busy to the end. Each task costs a copy of the operands and one of the result.
TASKS = 64
SUMS: dict[str, np.ufunc] = {
    SUM_PRODUCT: np.add,
    "max-plus": np.maximum,
    "min-plus": np.minimum,
    "max-product": np.maximum,
    "log-sum-exp": np.logaddexp,
    BOOLEAN: np.maximum,
}


@dataclass(frozen=True)
class Sliced:
    """All that a worker needs. The operands have been converted."""

    plan: Plan
    operands: Sequence[Array]
    dtype: Dtype
    arithmetic: Arithmetic
    memory_limit: int | None

    def sum(self, slices: range, show: _progress.Show | None = None) -> Array:
        # Arrays that have been sent to a worker may no longer be aligned.
        operands = [np.require(operand, requirements="A") for operand in self.operands]
        options = Options(self.arithmetic, self.memory_limit).converted(self.dtype)

        def run(arrays: Sequence[Array]) -> Array | None:
            return _core.sum_of_slices(self.plan._inner, arrays, self.dtype, slices.start, slices.stop, options, show)

        found = run(operands)
        if found is None and self.memory_limit is not None:
            # The slices that meet a limit are those for row-major operands of one type, and others can need more.
            plain = [np.asarray(copied(operand, self.dtype), order="C") for operand in operands]
            if (found := run(plain)) is not None:
                copies = [array for array, operand in zip(plain, operands, strict=True) if array is not operand]
                warn_if_copied(copies, self.memory_limit, "a range of slices")
        if found is None:
            raise ValueError("these slices do not fit in memory: plan with the operands' dtype= and a memory_limit=")
        return found

    def sum_on(self, executor: Executor, slices: range, tasks: int, show: _progress.Show | None) -> Array:
        """The tasks' results are added in their order, so the sum does not depend on the workers."""
        if operator.index(tasks) < 1:
            raise ValueError(f"tasks must be at least 1, not {tasks}")
        count = slices.stop - slices.start
        tasks = max(min(tasks, count), 1)
        ends = [slices.start + count * task // tasks for task in range(tasks + 1)]
        waiting: collections.deque[Future[Array]] = collections.deque()

        def results() -> Iterator[Array]:
            for end in ends[1:]:
                yield waiting[0].result()
                waiting.popleft()
                if show is not None:
                    show(end - slices.start, count)

        try:
            for start, stop in itertools.pairwise(ends):
                waiting.append(executor.submit(self.sum, range(start, stop)))
            return _total(results(), self.arithmetic.semiring)
        finally:
            for future in waiting:
                future.cancel()


def checked(slices: range | None, plan: Plan) -> range:
    """The range, which by default has all of the plan's slices."""
    if not plan.slices < 2**53:
        raise ValueError(f"the plan has too many slices to count: {plan.slices}")
    every = range(int(plan.slices))
    if slices is None:
        return every
    if not isinstance(slices, range):
        raise TypeError(f"slices must be a range, not {type(slices).__name__}")
    if slices.step != 1 or not 0 <= slices.start <= slices.stop <= every.stop:
        raise ValueError(f"slices must be a part of {every} with step 1, not {slices}")
    return slices


def _total(parts: Iterable[Array], semiring: str) -> Array:
    """A sum of floats is compensated: each addition's rounding error is found exactly, by Knuth's method, and kept."""
    rest = iter(parts)
    total = np.array(next(rest))
    if semiring != SUM_PRODUCT or total.dtype.kind not in "fc":
        for part in rest:
            SUMS[semiring](total, part, out=total)
        return total
    errors = np.zeros_like(total)
    with np.errstate(invalid="ignore", over="ignore"):
        for part in rest:
            before, total = total, total + part
            added = total - before
            errors += (before - (total - added)) + (part - added)
        # The error of a sum that is not finite means nothing.
        return np.asarray(total + np.nan_to_num(errors, posinf=0, neginf=0))
