"""The strong search, as a value for `optimize=`."""

from __future__ import annotations

import bisect
import functools
import operator
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from . import _core, _progress
from ._types import Dtype


@dataclass(frozen=True)
class Search:
    """A method's name, or an order that is only to be fitted to a limit; and what controls the method."""

    method: str | _core.Plan
    seconds: float | None = None
    evaluations: int | None = None
    seed: int = 0

    def run(self, network: _core.Network, dtype: Dtype, memory_limit: int | None, progress: bool) -> _core.Plan:
        with _progress.searching(progress, self.seconds) as show:
            return _core.optimize(network, self, dtype, memory_limit, show)


def _count(name: str, value: int) -> int:
    if not 0 <= operator.index(value) < 2**64:
        raise ValueError(f"{name} must be from 0 to 2^64 - 1, not {value}")
    return operator.index(value)


class Anneal:
    """The strongest search, for `optimize=` in einloom, opt_einsum, cotengra and quimb.

    It searches on all threads for `seconds`, or for a number of `evaluations`, which is repeatable for a `seed`. With
    neither, it searches for about as long as the contraction will take. `progress` shows a bar.

    >>> import numpy as np, einloom
    >>> a = np.arange(4.0).reshape(2, 2)
    >>> float(einloom.contract("ij,jk,ki", a, a, a, optimize=einloom.Anneal(seconds=0.1)))
    45.0
    """

    def __new__(cls, *_: Any, **__: Any) -> Anneal:
        return object.__new__(_for_opt_einsum(cast(Hashable, cls)))

    def __init__(
        self, seconds: float | None = None, seed: int = 0, *, evaluations: int | None = None, progress: bool = False
    ) -> None:
        if seconds is not None and not 0 <= seconds < 2**32:
            raise ValueError(f"seconds must be from 0 to 2^32, not {seconds}")
        evaluations = None if evaluations is None else _count("evaluations", evaluations)
        self._search = Search("anneal", seconds, evaluations, _count("seed", seed))
        self._progress = progress

    def __call__(
        self,
        inputs: Sequence[Collection[Hashable]],
        output: Collection[Hashable],
        size_dict: Mapping[Any, int],
        memory_limit: int | None = None,
    ) -> list[tuple[int, ...]]:
        """A path of pairs, as opt_einsum and cotengra ask for. A path cannot slice, so `memory_limit` is ignored."""
        sizes, numbers = list(size_dict.values()), {label: number for number, label in enumerate(size_dict)}
        # Sets list their labels in another order in each process.
        terms = [sorted({numbers[label] for label in term}) for term in inputs]
        shapes = [[sizes[label] for label in term] for term in terms]
        network = _core.Network.from_labels(terms, sorted(numbers[label] for label in output), shapes)
        return _pairs(self._search.run(network, np.dtype("d"), None, self._progress), len(terms))

    def __reduce__(self) -> tuple[Any, ...]:
        search = self._search
        return functools.partial(Anneal, evaluations=search.evaluations, progress=self._progress), (
            search.seconds,
            search.seed,
        )

    def __repr__(self) -> str:
        return (
            f"Anneal(seconds={self._search.seconds}, seed={self._search.seed}, evaluations={self._search.evaluations})"
        )


@functools.cache
def _for_opt_einsum(cls: Any) -> type[Anneal]:
    """opt_einsum accepts only a subclass of its `PathOptimizer`, and einloom must work without it."""
    try:
        from opt_einsum.paths import PathOptimizer
    except ImportError:
        PathOptimizer = object
    is_one = issubclass(cls, PathOptimizer)
    return cast("type[Anneal]", cls if is_one else type(cls.__name__, (cls, PathOptimizer), {"__doc__": cls.__doc__}))


def _pairs(plan: _core.Plan, operands: int) -> list[tuple[int, ...]]:
    """The path without its steps on one tensor, which the other libraries take by themselves."""
    alive, stands_for, path = list(range(operands)), list(range(operands)), []
    for made, (inputs, _) in enumerate(plan.steps, operands):
        stands_for.append(made if len(inputs) == 2 else stands_for[inputs[0]])
        if len(inputs) == 2:
            path.append(tuple(sorted(bisect.bisect_left(alive, stands_for[tensor]) for tensor in inputs)))
            del alive[path[-1][1]], alive[path[-1][0]]
            alive.append(made)
    return path or [(0,)]
