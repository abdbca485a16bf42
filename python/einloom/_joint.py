"""Several contractions over the same operands."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _core
from ._arguments import CONSTANT_MEMORY, kept_bytes, limit_in_bytes, part_constants, positions
from ._arithmetic import Arithmetic
from ._operands import Array, Dtype, common_type, stored, with_kernels
from ._plan import Plan


@dataclass(frozen=True)
class Term:
    """One contraction for `contract_many`: an equation or a `Plan`, on the operands at some positions.

    `conjugate` lists places in the term's own equation, whose operands are conjugated as they are read.

    >>> import einloom
    >>> half_the_energy = einloom.Term("i,ij,j->", [1, 0, 1], coefficient=0.5, conjugate=[0])
    """

    equation: str | Plan
    operands: Sequence[int]
    coefficient: complex | None = None
    conjugate: Sequence[int] = ()


@dataclass(frozen=True)
class _Term:
    """The same, converted for the library."""

    form: str | _core.Plan
    operands: list[int]
    conjugate: list[int]
    coefficient: Array | None


@dataclass(frozen=True)
class _Constants:
    """The constant operands with their positions, converted for the library."""

    arrays: list[tuple[int, Array]]
    memory: int
    # Whether they and the coefficients are.
    are_finite: bool


def _converted(term: Term, operands: int, dtype: Dtype, arithmetic: Arithmetic) -> _Term:
    return _Term(
        term.equation._inner if isinstance(term.equation, Plan) else term.equation,
        positions(term.operands, operands, "term"),
        positions(term.conjugate, len(term.operands), "operand to conjugate") if dtype.kind == "c" else [],
        None if term.coefficient is None else arithmetic.coefficient(term.coefficient, dtype),
    )


def _terms(result: Term | Iterable[Term]) -> list[Term]:
    terms = list(result) if isinstance(result, Iterable) else [result]
    if not all(isinstance(term, Term) for term in terms):
        raise TypeError(f"each result must be a Term or a list of Terms, not {result!r}")
    return terms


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
    ) -> None:
        self._results, self._shapes, self._constants = [_terms(result) for result in results], shapes, constants
        self._memory_limit, self._constant_memory, self._arithmetic = memory_limit, constant_memory, arithmetic
        self._variables = [position for position in range(len(shapes)) if position not in constants]
        counts = (Counter(term.operands) for terms in self._results for term in terms)
        self._uses = max((count for term in counts for count in term.values()), default=1)
        self._compiled: dict[Dtype, _core.Joint] = {}
        self._threads = 0
        # The compiled form for the latest call, unless that had to narrow its results.
        self._latest: _core.Joint | None = None
        self._multiplications = 0.0

    @property
    def multiplications(self) -> float:
        """Those of one call."""
        return self._multiplications

    def _type(self, arrays: Iterable[Array]) -> Dtype:
        dtype = common_type([array.dtype for array in [*arrays, *self._constants.values()]])
        # A coefficient changes the type only if it is of a wider kind.
        coefficients = [term.coefficient for terms in self._results for term in terms if term.coefficient is not None]
        kinds = {np.asarray(coefficient).dtype.kind for coefficient in coefficients}
        dtype = np.result_type(dtype, *({"c": 1j, "f": 1.0}.get(kind, 1) for kind in kinds))
        return with_kernels(self._arithmetic.result_type([dtype]))

    def _compile(self, dtype: Dtype) -> _core.Joint:
        if self._threads != _core.num_threads():
            self._threads, self._compiled = _core.num_threads(), {}
        if (compiled := self._compiled.get(dtype)) is None:
            count, arithmetic = len(self._shapes), self._arithmetic
            results = [[_converted(term, count, dtype, arithmetic) for term in terms] for terms in self._results]
            arrays = arithmetic.convert(list(self._constants.values()), dtype)
            coefficients = [term.coefficient for terms in results for term in terms if term.coefficient is not None]
            are_finite = all(np.isfinite(stored(array)).all() for array in [*arrays, *coefficients])
            constants = _Constants(list(zip(self._constants, arrays, strict=True)), self._constant_memory, are_finite)
            wide = arithmetic.computed_type(dtype)
            compiled = _core.Joint(self._shapes, results, constants, wide, self._memory_limit, arithmetic)
            self._compiled[dtype], self._multiplications = compiled, compiled.multiplications
        return compiled

    def _unconverted(self, arrays: Sequence[Any]) -> _core.Joint | None:
        """The compiled form to try on the arrays as they are. It refuses any type but its own."""
        is_plain = all(type(array) is np.ndarray for array in arrays) and self._threads == _core.num_threads()
        return self._latest if is_plain else None

    def _prepare(self, given: Sequence[Any]) -> tuple[_core.Joint, list[Array], Dtype]:
        arrays = [np.asarray(array) for array in given]
        compiled = self._compile(dtype := self._type(arrays))
        self._latest = compiled if self._arithmetic.computed_type(dtype) == dtype else None
        self._arithmetic.warn_if_rounded([*arrays, *self._constants.values()], self._uses)
        return compiled, self._arithmetic.convert(arrays, dtype), dtype

    def __call__(self, *operands: ArrayLike) -> list[Any]:
        """Each result, as a new row-major array or a scalar, from the operands that are not constant."""
        given: Any = operands
        if (compiled := self._unconverted(given)) and (results := compiled.run(given)) is not None:
            return results
        compiled, arrays, dtype = self._prepare(given)
        return [self._arithmetic.deliver(result, dtype) for result in compiled.run(arrays) or ()]

    def gradients(
        self, *operands: ArrayLike, cotangent: Sequence[ArrayLike], wrt: Iterable[int] | int | None = None
    ) -> tuple[list[Any], list[Any]]:
        """The results, and the gradients of the sum of `sum(cotangent[i] * result[i])`, as in `einloom.gradients`.

        The positions in `wrt` count the constants too. The default is every operand that is not one.
        """
        wanted = self._variables if wrt is None else positions(wrt, len(self._shapes), "operand for a gradient")
        given: Any = (*operands, *cotangent)
        count = len(operands)
        if (compiled := self._unconverted(given)) and (
            found := compiled.gradients(given[:count], given[count:], wanted)
        ):
            return found
        compiled, arrays, dtype = self._prepare(given)
        values, gradients = compiled.gradients(arrays[:count], arrays[count:], wanted) or ([], [])
        return [self._arithmetic.deliver(x, dtype) for x in values], [
            self._arithmetic.narrowed(x, dtype) for x in gradients
        ]

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = (
            self._results,
            self._shapes,
            self._constants,
            self._memory_limit,
            self._constant_memory,
            self._arithmetic,
        )
        return JointExpression, arguments, {"_multiplications": self._multiplications}


def contract_many_expression(
    results: Iterable[Term | Iterable[Term]],
    *shapes: Any,
    constants: Iterable[int] | None = (),
    memory_limit: float | str | None = None,
    constant_memory: float = CONSTANT_MEMORY,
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
    expression = JointExpression(results, sizes, arrays, limit, kept_bytes(constant_memory, arithmetic), arithmetic)
    expression._prepare(like)
    return expression


def contract_many(
    results: Iterable[Term | Iterable[Term]],
    *operands: ArrayLike,
    memory_limit: float | str | None = None,
    semiring: str | None = None,
    strip_exponent: bool = False,
) -> list[Any]:
    """Several results over the same operands. Each is a `Term`, or a list of them that is summed.

    A step that terms have in common runs once, and their orders are chosen for that.

    >>> import numpy as np, einloom
    >>> a, b = np.diag([1, 2]), np.array([[0, 1], [1, 0]])
    >>> commutator = [einloom.Term("ij,jk->ik", [0, 1]), einloom.Term("ij,jk->ik", [1, 0], coefficient=-1)]
    >>> einloom.contract_many([commutator], a, b)[0]
    array([[ 0, -1],
           [ 1,  0]])
    """
    arrays = [np.asarray(operand) for operand in operands]
    shapes, dtype = [array.shape for array in arrays], common_type([array.dtype for array in arrays])
    options: dict[str, Any] = {"memory_limit": memory_limit, "semiring": semiring, "strip_exponent": strip_exponent}
    return contract_many_expression(results, *shapes, dtype=dtype, **options)(*arrays)
