"""The terms of several results."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _core
from ._arguments import positions
from ._arithmetic import Arithmetic
from ._notation import from_lists
from ._operands import Operand, stored
from ._plan import Plan
from ._types import Array, Dtype, common_type, with_factors, with_kernels


@dataclass(frozen=True)
class Term:
    """One contraction for `contract_many`, on the operands at some positions.

    `equation` may also be a `Plan`, or a pair of the operands' label lists and the result's. `conjugate` lists places in
    the term's own equation, whose operands are conjugated as they are read.

    >>> import einloom
    >>> half_the_energy = einloom.Term("i,ij,j->", [1, 0, 1], coefficient=0.5, conjugate=[0])
    >>> trace = einloom.Term(([["site", "site"]], []), [0])
    """

    equation: str | Plan | tuple[Sequence[Sequence[Any]], Sequence[Any]]
    operands: Sequence[int]
    coefficient: complex | None = None
    conjugate: Sequence[int] = ()


@dataclass(frozen=True)
class ConvertedTerm:
    """The same for the library."""

    subject: str | _core.Plan
    operands: list[int]
    conjugate: list[int]
    coefficient: Array | None


def _subject(equation: Any) -> str | _core.Plan:
    if isinstance(equation, (tuple, list)) and len(equation) == 2:
        return from_lists(*equation).equation
    if not isinstance(equation, (str, Plan)):
        raise TypeError(f"a Term takes an equation, a Plan or (inputs, output), not {equation!r}")
    return equation._inner if isinstance(equation, Plan) else equation


def _terms(result: Term | Iterable[Term]) -> list[Term]:
    terms = list(result) if isinstance(result, Iterable) else [result]
    if not all(isinstance(term, Term) for term in terms):
        raise TypeError(f"each result must be a Term or a list of Terms, not {result!r}")
    return terms


class Results:
    """For each result, the terms that are summed."""

    def __init__(self, results: Iterable[Term | Iterable[Term]]) -> None:
        self.terms = [_terms(result) for result in results]
        every = [term for terms in self.terms for term in terms]
        self._coefficients = [term.coefficient for term in every if term.coefficient is not None]
        # The most times that one term reads one operand.
        self.most_uses = max((count for term in every for count in Counter(term.operands).values()), default=1)

    @property
    def has_coefficients(self) -> bool:
        return bool(self._coefficients)

    def result_type(self, arrays: Sequence[Operand], arithmetic: Arithmetic) -> Dtype:
        dtype = with_factors(common_type([array.dtype for array in arrays]), self._coefficients)
        return with_kernels(arithmetic.result_type([dtype]))

    def converted(self, operands: int, dtype: Dtype, arithmetic: Arithmetic) -> list[list[ConvertedTerm]]:
        def convert(term: Term) -> ConvertedTerm:
            return ConvertedTerm(
                _subject(term.equation),
                positions(term.operands, operands, "term"),
                positions(term.conjugate, len(term.operands), "operand to conjugate") if dtype.kind == "c" else [],
                None if term.coefficient is None else arithmetic.coefficient(term.coefficient, dtype),
            )

        return [[convert(term) for term in terms] for terms in self.terms]


def are_finite(results: list[list[ConvertedTerm]], constants: Sequence[Array] = ()) -> bool:
    """Whether the coefficients and the constants are."""
    coefficients = [term.coefficient for terms in results for term in terms if term.coefficient is not None]
    arrays = (stored(array) for array in [np.array(coefficients), *constants] if array.dtype.kind not in "biu")
    # A NaN or an infinity shows in the extremes, and finding those takes no memory.
    parts = (part for array in arrays for part in ((array.real, array.imag) if array.dtype.kind == "c" else (array,)))
    with np.errstate(invalid="ignore"):
        return all(np.isfinite(part.min(initial=0)) and np.isfinite(part.max(initial=0)) for part in parts)
