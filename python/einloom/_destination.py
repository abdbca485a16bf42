"""Where a call's results go: to new arrays, or to the caller's, with or without factors."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _progress
from ._arithmetic import BOOLEAN, SUM_PRODUCT, Arithmetic
from ._operands import NUMPY_TYPES, Array, Dtype, check_cast, with_factors


@dataclass(slots=True)
class Delivery:
    """A `Destination`, converted for the library. Where that cannot write to `out`, it gives new, unscaled arrays."""

    out: Sequence[Array]
    factors: list[Array] | None
    show: _progress.Show | None


@dataclass(slots=True)
class Destination:
    """`out = alpha * result + beta * out` for each result. Without `out` they are new."""

    out: Sequence[Array] = ()
    alpha: complex = 1
    beta: complex = 0
    progress: bool = False

    @staticmethod
    def of(out: Array | None, alpha: complex = 1, beta: complex = 0, progress: bool = False) -> Destination:
        """For a call with one result."""
        return Destination(() if out is None else (out,), alpha, beta, progress)

    def __post_init__(self) -> None:
        for out in self.out:
            if not isinstance(out, np.ndarray):
                raise TypeError(f"out must be an array, not {type(out).__name__}")
            if not out.flags.writeable:
                raise ValueError("out is read-only")
        check_factors(self.alpha, self.beta, bool(self.out))

    @property
    def has_factors(self) -> bool:
        return self.alpha != 1 or self.beta != 0

    def result_type(self, dtype: Dtype, arithmetic: Arithmetic, casting: str = "same_kind") -> Dtype:
        """The type with the factors', which `out` must be able to take."""
        if self.has_factors:
            if arithmetic.semiring != SUM_PRODUCT or arithmetic.strip_exponent:
                what = "a stripped exponent" if arithmetic.strip_exponent else f"the {arithmetic.semiring} semiring"
                raise ValueError(f"alpha and beta cannot go with {what}")
            dtype = with_factors(dtype, [self.alpha, self.beta])
        for out in self.out:
            check_cast(dtype, out.dtype, casting, "the result")
        return dtype

    def fill(self, run: Callable[[Delivery | None], Any], dtype: Dtype, arithmetic: Arithmetic) -> list[Any]:
        """The results of the library's call `run`, in their type and their place."""
        wide = arithmetic.computed_type(dtype)
        if wide == dtype and not (self.out or self.progress or self.has_factors or dtype.char in NUMPY_TYPES):
            return [_with_scalar(result) for result in run(None)]
        factors = [np.array(factor).astype(wide) for factor in (self.alpha, self.beta)] if self.has_factors else None
        direct = () if arithmetic.semiring == BOOLEAN or wide != dtype or dtype.char in NUMPY_TYPES else self.out
        if self.progress:
            with _progress.running() as show:
                results = run(Delivery(direct, factors, show))
        else:
            results = run(Delivery(direct, factors, None) if direct else None)
        if direct and all(map(operator.is_, results, direct)):
            return list(direct)
        values = [result[0] for result in results] if arithmetic.strip_exponent else results
        outs: Sequence[Array | None] = self.out or [None for _ in values]
        pairs = list(zip(values, outs, strict=True))
        for value, out in pairs:
            if out is not None and out.shape != value.shape:
                raise ValueError(f"the output has shape {list(out.shape)} but the result has shape {list(value.shape)}")
        placed = [out if value is out else _placed(np.asarray(value), out, factors, dtype) for value, out in pairs]
        if arithmetic.strip_exponent:
            return [(mantissa, result[1]) for mantissa, result in zip(placed, results, strict=True)]
        return placed


def check_factors(alpha: Any, beta: Any, has_out: bool) -> None:
    if getattr(alpha, "ndim", 0) or getattr(beta, "ndim", 0):
        raise TypeError("alpha and beta must be numbers, not arrays")
    if beta != 0 and not has_out:
        raise ValueError("beta is the factor of out, so it needs an out")


def _with_scalar(result: Any) -> Any:
    """A new result, or a mantissa with its exponent, in which an array without axes has become a scalar."""
    if isinstance(result, tuple):
        return _with_scalar(result[0]), result[1]
    return result if result.ndim else result[()]


def _placed(result: Array, out: Array | None, factors: list[Array] | None, dtype: Dtype) -> Any:
    """`out` with the new result in it, or else the result, which is a scalar if it has no axes."""
    if factors is not None:
        alpha, beta = factors
        result *= alpha
        if out is not None and beta != 0:
            result = np.asarray(result + beta * out)
            dtype = np.result_type(dtype, out.dtype)
    result = result.astype(dtype, copy=False)
    if out is None:
        return _with_scalar(result)
    np.copyto(out, result, casting="unsafe")
    return out
