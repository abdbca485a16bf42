"""Several contractions over the same operands."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _core
from ._arguments import CONSTANT_MEMORY, kept_bytes, limit_in_bytes, part_constants, positions
from ._arithmetic import Arithmetic, computed_type
from ._destination import Delivery, Destination
from ._operands import Operand, as_operand, convert, convert_whole
from ._options import Options
from ._terms import ConvertedTerm, Results, are_finite

# Stored pickles look for it here.
from ._terms import Term as Term
from ._types import Array, Dtype, common_type


@dataclass(frozen=True)
class _Description:
    """An expression, converted for the library."""

    shapes: Sequence[Sequence[int]]
    results: list[list[ConvertedTerm]]
    # Each with its position.
    constants: list[tuple[int, Array]]
    constant_memory: int
    # Whether the constants and the coefficients are.
    are_finite: bool
    is_resizable: bool


def _destination(out: Iterable[Array] | None, results: Results) -> Destination:
    if isinstance(out, np.ndarray) or not (out is None or isinstance(out, Iterable)):
        raise TypeError("out must be a list with an array for each result")
    arrays = () if out is None else tuple(out)
    if out is not None and len(arrays) != len(results.terms):
        raise ValueError(f"out has {len(arrays)} array(s) for {len(results.terms)} result(s)")
    return Destination(arrays)


class JointExpression:
    """Several contractions that are compiled together, from `contract_many_expression`.

    It can be pickled, and called from several threads at once.

    >>> import numpy as np, einloom
    >>> powers = [einloom.Term("ij,ji->", [0, 0]), einloom.Term("ij,jk,ki->", [0, 0, 0])]
    >>> traces = einloom.contract_many_expression(powers, (2, 2))
    >>> [float(trace) for trace in traces(np.diag([1.0, 2.0]))]
    [5.0, 9.0]
    """

    def __init__(
        self,
        results: Iterable[Term | Iterable[Term]],
        shapes: Sequence[Sequence[int]],
        constants: Mapping[int, Array],
        memory_limit: int | None,
        constant_memory: int,
        arithmetic: Arithmetic,
        optimize: Any = None,
        is_resizable: bool = False,
    ) -> None:
        self._results, self._shapes, self._constants = Results(results), shapes, constants
        self._options, self._arithmetic = Options(arithmetic, memory_limit, optimize), arithmetic
        self._constant_memory, self._is_resizable = constant_memory, is_resizable
        self._variables = [position for position in range(len(shapes)) if position not in constants]
        self._compiled: dict[tuple[Dtype, Dtype], _core.Compiled] = {}
        self._threads = 0
        # The compiled form for the latest call, unless that had to narrow its results.
        self._latest: _core.Compiled | None = None
        self._multiplications = 0.0

    @property
    def multiplications(self) -> float:
        """Those of one call."""
        return self._multiplications

    def _type(self, operands: Iterable[Operand]) -> Dtype:
        return self._results.result_type([*operands, *self._constants.values()], self._arithmetic)

    def _compile(self, dtype: Dtype, computed: Dtype) -> _core.Compiled:
        """For a result of `dtype`. A memory limit has room for only one type's compiled form."""
        arithmetic, limit, types = self._arithmetic, self._options.memory_limit, (dtype, computed)
        if self._threads != _core.num_threads() or (limit is not None and types not in self._compiled):
            self._threads, self._compiled, self._latest = _core.num_threads(), {}, None
        if (compiled := self._compiled.get(types)) is None:
            results = self._results.converted(len(self._shapes), dtype, arithmetic)
            arrays = convert_whole(list(self._constants.values()), dtype, computed, limit, "an expression")
            description = _Description(
                shapes=self._shapes,
                results=results,
                constants=list(zip(self._constants, arrays, strict=True)),
                constant_memory=self._constant_memory,
                are_finite=are_finite(results, arrays),
                is_resizable=self._is_resizable,
            )
            compiled = _core.Compiled(description, computed, self._options.converted(dtype))
            self._compiled[types], self._multiplications = compiled, compiled.multiplications
        self._latest = compiled if computed == dtype else None
        return compiled

    def _computed_type(self, dtype: Dtype, has_factors: bool = False) -> Dtype:
        return computed_type(dtype, has_factors or self._results.has_coefficients)

    def _convert(self, operands: Sequence[Operand], dtype: Dtype, computed: Dtype) -> list[Operand]:
        self._arithmetic.warn_if_rounded([*operands, *self._constants.values()], self._results.most_uses)
        return convert(operands, dtype, computed, self._options.memory_limit)

    def _run(self, operands: Sequence[Operand], destination: Destination) -> list[Any]:
        dtype = destination.result_type(self._type(operands), self._arithmetic)
        computed = self._computed_type(dtype, destination.has_factors)
        compiled, given = self._compile(dtype, computed), self._convert(operands, dtype, computed)
        return destination.fill(
            lambda delivery: compiled.run(given, delivery), given, dtype, computed, self._arithmetic
        )

    def __call__(self, *operands: ArrayLike, out: Iterable[Array] | None = None) -> list[Any]:
        """Each result, from the operands that are not constant: a new row-major array, a scalar, or its array in `out`."""
        results = self._latest.try_run(operands) if out is None and self._latest is not None else None
        return results or self._run([as_operand(operand) for operand in operands], _destination(out, self._results))

    def gradients(
        self, *operands: ArrayLike, cotangent: Sequence[ArrayLike], wrt: Iterable[int] | int | None = None
    ) -> tuple[list[Any], list[Any]]:
        """The results, and the gradients of the sum of `sum(cotangent[i] * result[i])`, as in `einloom.gradients`.

        The positions in `wrt` count the constants too. The default is every operand that is not one.
        """
        wanted = self._variables if wrt is None else positions(wrt, len(self._shapes), "operand for a gradient")
        given, values = (*operands, *cotangent), len(self._results.terms)
        found = None if self._latest is None else self._latest.try_gradients(given, len(operands), wanted)
        if found is None:
            dtype = self._type(arrays := [as_operand(array) for array in given])
            computed = self._computed_type(dtype)
            converted = self._convert(arrays, dtype, computed)
            wide = self._compile(dtype, computed).gradients(converted, len(operands), wanted)
            found = [self._arithmetic.narrowed(result, dtype) for result in wide]
        return found[:values], found[values:]

    def __reduce__(self) -> tuple[Any, ...]:
        limit, optimize = self._options.memory_limit, self._options.optimize
        described = self._results.terms, self._shapes, self._constants
        arguments = *described, limit, self._constant_memory, self._arithmetic, optimize
        return JointExpression, arguments, {"_multiplications": self._multiplications}


def contract_many_expression(
    results: Iterable[Term | Iterable[Term]],
    *shapes: Any,
    constants: Iterable[int] | None = (),
    optimize: Any = "auto",
    memory_limit: float | str | None = None,
    constant_memory: float | str = CONSTANT_MEMORY,
    semiring: str | None = None,
    strip_exponent: bool = False,
    dtype: DTypeLike | None = None,
) -> JointExpression:
    """Plans `contract_many` once. The other arguments are those of `contract_expression`.

    >>> import numpy as np, einloom
    >>> shifted = [einloom.Term("ij,j->i", [0, 1]), einloom.Term("i->i", [1], coefficient=-2)]
    >>> apply = einloom.contract_many_expression([shifted], np.diag([3.0, 4.0]), (2,), constants=[0])
    >>> apply([1, 1])
    [array([1., 2.])]
    """
    sizes, arrays = part_constants(shapes, constants)
    like = [] if dtype is None and arrays else [np.empty(0, dtype)]
    limit = limit_in_bytes(memory_limit, sizes, common_type([array.dtype for array in [*like, *arrays.values()]]))
    arithmetic = Arithmetic.of(semiring, strip_exponent)
    kept = kept_bytes(constant_memory, arithmetic)
    expression = JointExpression(results, sizes, arrays, limit, kept, arithmetic, optimize)
    result_type = expression._type(like)
    expression._compile(result_type, expression._computed_type(result_type))
    return expression


def contract_many(
    results: Iterable[Term | Iterable[Term]],
    *operands: ArrayLike,
    out: Iterable[Array] | None = None,
    optimize: Any = "auto",
    memory_limit: float | str | None = None,
    semiring: str | None = None,
    strip_exponent: bool = False,
) -> list[Any]:
    """Several results over the same operands. Each is a `Term`, or a list of them that is summed.

    A step that terms have in common runs once, and their orders are chosen for that. `out` has an array for each result.
    The other arguments are those of `contract`, and as there, a later call with the same shapes does not plan again.

    >>> import numpy as np, einloom
    >>> a, b = np.diag([1, 2]), np.array([[0, 1], [1, 0]])
    >>> commutator = [einloom.Term("ij,jk->ik", [0, 1]), einloom.Term("ij,jk->ik", [1, 0], coefficient=-1)]
    >>> einloom.contract_many([commutator], a, b)[0]
    array([[ 0, -1],
           [ 1,  0]])
    """
    arrays, sums = [as_operand(operand) for operand in operands], Results(results)
    arithmetic, destination = Arithmetic.of(semiring, strip_exponent), _destination(out, sums)
    dtype = destination.result_type(sums.result_type(arrays, arithmetic), arithmetic)
    limit = limit_in_bytes(memory_limit, [array.shape for array in arrays], dtype)
    terms, options = (
        sums.converted(len(arrays), dtype, arithmetic),
        Options(arithmetic, limit, optimize).converted(dtype),
    )
    arithmetic.warn_if_rounded(arrays, sums.most_uses)
    computed = computed_type(dtype, sums.has_coefficients)
    given = convert(arrays, dtype, computed, limit)

    def run(delivery: Delivery | None) -> list[Any]:
        return _core.contract_many(terms, given, computed, are_finite(terms), options, delivery)

    return destination.fill(run, given, dtype, computed, arithmetic)
