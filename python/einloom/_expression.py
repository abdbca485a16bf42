"""A compiled plan."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core, _progress, _stepwise
from ._arguments import CONSTANT_MEMORY
from ._arithmetic import USUAL, Arithmetic, exact
from ._joint import JointExpression, Term
from ._operands import NUMPY_TYPES, Array, Dtype, check_cast, check_out
from ._plan import Plan


class Expression:
    """A plan that is compiled once and called many times, from `contract_expression` or from a `Plan`.

    It can be pickled, and called from several threads at once.

    >>> import numpy as np, einloom
    >>> expression = einloom.contract_expression("ij,j->i", (2, 2), (2,))
    >>> expression(np.eye(2), [3, 4])
    array([3., 4.])
    """

    def __init__(
        self,
        plan: Plan,
        memory_limit: int | None = None,
        constants: Mapping[int, Array] | None = None,
        constant_memory: int = CONSTANT_MEMORY,
        arithmetic: Arithmetic = USUAL,
    ) -> None:
        self._plan, self._memory_limit, self._arithmetic = plan, memory_limit, arithmetic
        self._constants, self._constant_memory = dict(constants or {}), constant_memory
        self._compiled = _core.Compiled(plan._inner, memory_limit, arithmetic)
        network = plan._inner.network
        sizes = network.sizes
        self._shapes = [tuple(sizes[label] for label in term) for term in network.inputs]
        self._value_shape = tuple(sizes[label] for label in network.output)
        self._given_shapes = [shape for at, shape in enumerate(self._shapes) if at not in self._constants]
        term = Term(plan, range(len(self._shapes)))
        self._joint = JointExpression([term], self._shapes, self._constants, memory_limit, constant_memory, arithmetic)

    @property
    def plan(self) -> Plan:
        """The order and its cost."""
        return self._plan

    def __call__(self, *operands: ArrayLike, out: Array | None = None, progress: bool = False) -> Any:
        """Contracts the operands that are not constant. `progress` shows a bar for the slices.

        As in opt_einsum, operands of other sizes than were planned for are contracted along the same path.
        """
        arrays, out = [np.asarray(operand) for operand in operands], check_out(out)
        dtype = self._arithmetic.result_type([array.dtype for array in [*arrays, *self._constants.values()]])
        if out is not None:
            check_cast(dtype, out.dtype, "same_kind", "the result")
        is_as_planned = [array.shape for array in arrays] == self._given_shapes
        if self._constants and is_as_planned and not progress and dtype.char not in NUMPY_TYPES:
            (result,) = self._joint(*arrays)
            return result if out is None else self._arithmetic.deliver(result, dtype, out)
        arrays = self._with_constants(arrays)
        whole = self if is_as_planned else self._resized([array.shape for array in arrays])
        return self._arithmetic.deliver(whole._run(arrays, dtype, out, progress), dtype, out)

    def gradients(
        self, *operands: ArrayLike, cotangent: ArrayLike | None = None, wrt: Iterable[int] | int | None = None
    ) -> tuple[Any, list[Any]]:
        """The value and its gradients, as in `einloom.gradients`, from the operands that are not constant.

        The positions in `wrt` count the constants too. The default is every operand that is not one.
        """
        if cotangent is None:
            like = np.asarray(next(iter(self._constants.values() or operands), 1.0))
            cotangent = np.broadcast_to(np.ones((), like.dtype), self._value_shape)
        (value,), found = self._joint.gradients(*operands, cotangent=[cotangent], wrt=wrt)
        return value, found

    def _with_constants(self, arrays: list[Array]) -> list[Array]:
        if not self._constants:
            return arrays
        if len(arrays) != len(self._given_shapes):
            raise ValueError(f"expected {len(self._given_shapes)} operand(s) but got {len(arrays)}")
        given = iter(arrays)
        return [self._constants[at] if at in self._constants else next(given) for at in range(len(self._shapes))]

    def _resized(self, shapes: Sequence[Sequence[int]]) -> Expression:
        network = self._plan._inner.network
        # An axis that stretched has a label of its own, such as "j@0", and may not stretch now.
        names = [name[:1] + name[1:].partition("@")[0] for name in network.names]
        numbers = {name: at for at, name in enumerate(names)}
        labels = [numbers[name] for name in names]
        inputs = [[labels[label] for label in term] for term in network.inputs]
        resized = _core.Network.from_labels(inputs, [labels[label] for label in network.output], shapes)
        return Expression(Plan(resized.follow(self._plan.path, [])), self._memory_limit, arithmetic=self._arithmetic)

    def _run(self, arrays: Sequence[Array], dtype: Dtype, out: Array | None, progress: bool) -> Any:
        self._arithmetic.warn_if_rounded(arrays)
        arrays = self._arithmetic.convert(arrays, dtype, may_mix=dtype.char not in NUMPY_TYPES)
        if dtype.char in NUMPY_TYPES:
            whole = exact(self._plan._inner, arrays, self._memory_limit, None) if dtype.char == "O" else None
            return _stepwise.run(self._plan._inner, arrays) if whole is None else whole
        if not progress:
            return self._compiled.run(arrays, self._arithmetic.direct(out), None)
        with _progress.running(progress) as show:
            return self._compiled.run(arrays, None, show)

    def save(self, file: str | os.PathLike[str]) -> None:
        """Saves its plan, as `Plan.save` does. `Expression(Plan.load(file))` compiles it again, without constants."""
        self._plan.save(file)

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, (self._plan, self._memory_limit, self._constants, self._constant_memory, self._arithmetic)

    def __repr__(self) -> str:
        return repr(self._plan)

    def _repr_html_(self) -> str:
        return self._plan._repr_html_()
