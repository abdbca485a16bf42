"""A compiled plan."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core, _progress, _stepwise
from ._operands import NUMPY_TYPES, Array, Dtype, check_cast, check_out, common_type, convert, deliver
from ._plan import Plan


class Expression:
    """A plan that is compiled once and called many times, from `contract_expression` or from a `Plan`.

    It can be pickled, and called from several threads at once.

    >>> import numpy as np, einloom
    >>> expression = einloom.contract_expression("ij,j->i", (2, 2), (2,))
    >>> expression(np.eye(2), [3, 4])
    array([3., 4.])
    """

    def __init__(self, plan: Plan, memory_limit: int | None = None) -> None:
        self._plan, self._memory_limit = plan, memory_limit
        self._compiled = _core.Compiled(plan._inner, memory_limit)
        network = plan._inner.network
        sizes = network.sizes
        self._shapes = [tuple(sizes[label] for label in term) for term in network.inputs]

    @property
    def plan(self) -> Plan:
        """The order and its cost."""
        return self._plan

    def __call__(self, *operands: ArrayLike, out: Array | None = None, progress: bool = False) -> Any:
        """Contracts the operands. `progress` shows a bar for the slices.

        As in opt_einsum, operands of other sizes than were planned for are contracted along the same path.
        """
        arrays, out = [np.asarray(operand) for operand in operands], check_out(out)
        dtype = common_type([array.dtype for array in arrays])
        if out is not None:
            check_cast(dtype, out.dtype, "same_kind", "the result")
        shapes = [array.shape for array in arrays]
        return deliver(
            (self if shapes == self._shapes else self._resized(shapes))._run(arrays, dtype, out, progress), dtype, out
        )

    def _resized(self, shapes: Sequence[Sequence[int]]) -> Expression:
        network = self._plan._inner.network
        resized = _core.Network.from_labels(network.inputs, network.output, shapes)
        return Expression(Plan(resized.follow(self._plan.path, [])), self._memory_limit)

    def _run(self, arrays: Sequence[Array], dtype: Dtype, out: Array | None, progress: bool) -> Array:
        if dtype.char in NUMPY_TYPES:
            return _stepwise.run(self._plan._inner, convert(arrays, dtype))
        if not progress:
            return self._compiled.run(convert(arrays, dtype), out, None)
        with _progress.running(progress) as show:
            return self._compiled.run(convert(arrays, dtype), out, show)

    def save(self, file: str | os.PathLike[str]) -> None:
        """Saves its plan, as `Plan.save` does. `Expression(Plan.load(file))` compiles it again."""
        self._plan.save(file)

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, (self._plan, self._memory_limit)

    def __repr__(self) -> str:
        return repr(self._plan)

    def _repr_html_(self) -> str:
        return self._plan._repr_html_()
