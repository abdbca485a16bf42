"""A compiled plan."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _backends, _core, _slices
from ._arguments import CONSTANT_MEMORY, checked_shape
from ._arithmetic import USUAL, Arithmetic, computed_type
from ._destination import Delivery, Destination
from ._evaluate import evaluate
from ._joint import JointExpression, Term
from ._operands import as_operand, convert_whole
from ._optimize import find_plan
from ._options import Options
from ._plan import Plan
from ._streams import Stream
from ._types import NUMPY_TYPES, Array, with_kernels

if TYPE_CHECKING:
    from concurrent.futures import Executor


class Expression:
    """A plan that is compiled once and called many times, from `contract_expression` or from a `Plan`.

    It can be pickled, and called from several threads at once.

    >>> import numpy as np, einloom
    >>> expression = einloom.contract_expression("ij,j->i", (2, 2), (2,))
    >>> expression(np.eye(2), [3, 4])
    array([3., 4.])
    """

    # Whether its plan is from the default search.
    _has_default_order = False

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
        network = plan._inner.network
        sizes = network.sizes
        shapes = [tuple(sizes[label] for label in term) for term in network.inputs]
        self._count, self._value_shape = len(shapes), tuple(sizes[label] for label in network.output)
        arguments = shapes, self._constants, memory_limit, constant_memory, arithmetic
        self._joint = JointExpression([Term(plan, range(len(shapes)))], *arguments, is_resizable=True)

    @property
    def plan(self) -> Plan:
        """The order and its cost."""
        return self._plan

    def __call__(
        self,
        *operands: ArrayLike,
        out: Any = None,
        alpha: complex = 1,
        beta: complex = 0,
        progress: bool = False,
        backend: str | None = None,
        slices: range | None = None,
        executor: Executor | None = None,
        tasks: int = _slices.TASKS,
    ) -> Any:
        """Contracts the operands that are not constant. `out` to `backend` are the arguments of `contract`.

        As in opt_einsum, operands of other sizes than were planned for are contracted along the same path.

        `slices` is a part of `range(self.plan.slices)`, and the result is then the sum of only those. With an `executor`
        of `concurrent.futures`, such as Dask's or Ray's, the slices run on its workers, in at most so many `tasks`.
        """
        if slices is not None or executor is not None:
            if backend is not None:
                raise ValueError("slices and executor need einloom's own kernels, so they cannot go with a backend")
            return self._in_slices(operands, Destination.of(out, alpha, beta, progress), slices, executor, tasks)
        is_plain = out is None and alpha == 1 and beta == 0 and not progress and backend is None
        if is_plain and (latest := self._joint._latest) is not None and (results := latest.try_run(operands)):
            return results[0]
        arithmetic = self._arithmetic
        if module := _backends.library(backend, operands):
            _backends.refuse(module, out=out is not None, alpha=alpha != 1, beta=beta != 0)
            _backends.refuse(module, memory_limit=self._memory_limit is not None)
            _backends.refuse(
                module, semiring=arithmetic.semiring != USUAL.semiring, strip_exponent=arithmetic.strip_exponent
            )
            given = self._with_constants(operands)
            return _backends.run(module, self._resized(given), given)
        arrays, destination = [as_operand(operand) for operand in operands], Destination.of(out, alpha, beta, progress)
        dtype = arithmetic.result_type([array.dtype for array in [*arrays, *self._constants.values()]])
        limit, computed = self._memory_limit, computed_type(dtype, destination.has_factors)
        is_streamed = limit is not None and any(isinstance(array, Stream) for array in arrays)
        is_streamed = (is_streamed and self._has_default_order) or destination.takes_blocks(computed, limit)
        if dtype.char not in NUMPY_TYPES and not is_streamed:
            return self._joint._run(arrays, destination)[0]
        arrays, dtype = self._with_constants(arrays), destination.result_type(dtype, arithmetic)
        plan = self._resized(arrays)
        # The order was found before the streams were known.
        options = Options(arithmetic, limit, None if is_streamed and self._has_default_order else Plan(plan))
        return evaluate(plan.network.equation, arrays, dtype, options, destination)

    def gradients(
        self, *operands: ArrayLike, cotangent: ArrayLike | None = None, wrt: Iterable[int] | int | None = None
    ) -> tuple[Any, list[Any]]:
        """The value and its gradients, as in `einloom.gradients`, from the operands that are not constant.

        The positions in `wrt` count the constants too. The default is every operand that is not one.
        """
        if cotangent is None:
            like = as_operand(next(iter(self._constants.values() or operands), 1.0))
            cotangent = np.broadcast_to(np.ones((), like.dtype), self._value_shape)
        (value,), found = self._joint.gradients(*operands, cotangent=[cotangent], wrt=wrt)
        return value, found

    def _in_slices(
        self,
        operands: Sequence[ArrayLike],
        destination: Destination,
        slices: range | None,
        executor: Executor | None,
        tasks: int,
    ) -> Any:
        arithmetic, limit, plan = self._arithmetic, self._memory_limit, self._plan
        if arithmetic.strip_exponent:
            raise ValueError("strip_exponent cannot go with slices or an executor")
        arrays = self._with_constants([as_operand(operand) for operand in operands])
        dtype = with_kernels(destination.result_type(arithmetic.result_type([x.dtype for x in arrays]), arithmetic))
        arithmetic.warn_if_rounded(arrays)
        # The sums of the ranges are added up, so short floats are not rounded before that.
        computed = computed_type(dtype, True)
        arrays = convert_whole(arrays, dtype, computed, limit, "a range of slices")
        if slices is None:
            network = _core.Network(plan._inner.network.equation, [array.shape for array in arrays])
            plan = Plan(find_plan(network, plan, computed, limit, False))
        sliced, wanted = _slices.Sliced(plan, arrays, computed, arithmetic, limit), _slices.checked(slices, plan)

        def run(delivery: Delivery | None) -> list[Array]:
            show = None if delivery is None else delivery.show
            return [sliced.sum(wanted, show) if executor is None else sliced.sum_on(executor, wanted, tasks, show)]

        return destination.fill(run, (), dtype, computed, arithmetic)[0]

    def _with_constants(self, operands: Sequence[Any]) -> list[Any]:
        if len(operands) != self._count - len(self._constants):
            raise ValueError(f"expected {self._count - len(self._constants)} operand(s) but got {len(operands)}")
        given = iter(operands)
        return [self._constants[at] if at in self._constants else next(given) for at in range(self._count)]

    def _resized(self, operands: Sequence[Any]) -> _core.Plan:
        """Its path for all operands, where the library's compiled form does not run them."""
        shapes = [checked_shape(np.shape(operand)) for operand in operands]
        return _core.Network(self._plan._inner.network.equation, shapes).follow(self._plan.path, [])

    def save(self, file: str | os.PathLike[str]) -> None:
        """Saves its plan, as `Plan.save` does. `Expression(Plan.load(file))` compiles it again, without constants."""
        self._plan.save(file)

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = self._plan, self._memory_limit, self._constants, self._constant_memory, self._arithmetic
        return Expression, arguments, {"_has_default_order": self._has_default_order}

    def __repr__(self) -> str:
        return repr(self._plan)

    def _repr_html_(self) -> str:
        return self._plan._repr_html_()
