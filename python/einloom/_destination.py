"""Where a call's results go: to new arrays, or to the caller's, with or without factors."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _progress
from ._arithmetic import SUM_PRODUCT, Arithmetic
from ._operands import Operand
from ._streams import Block, Stream, chunks_of, is_sliceable, may_be_same, shape_of, slices_of
from ._types import NUMPY_TYPES, Array, Dtype, check_cast, with_factors


@dataclass(slots=True)
class Sink:
    """An `out` that is given the result a block at a time, in `dtype`."""

    out: Any
    dtype: Dtype
    factors: list[Array] | None
    # The type that the call rounds its result to.
    result_type: Dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.out)

    @property
    def chunks(self) -> tuple[int, ...] | None:
        return chunks_of(self.out)

    def transfer(self, block: Block, numbers: Array) -> None:
        _place(numbers, self.out, slices_of(block), self.factors, self.result_type)


@dataclass(slots=True)
class Delivery:
    """A `Destination`, converted for the library. Where that cannot write to `out`, it gives new, unscaled arrays."""

    out: Sequence[Array]
    factors: list[Array] | None
    sink: Sink | None = None
    show: _progress.Show | None = None


@dataclass(slots=True)
class Destination:
    """`out = alpha * result + beta * out` for each result. Without `out` they are new."""

    out: Sequence[Any] = ()
    alpha: complex = 1
    beta: complex = 0
    progress: bool = False

    @staticmethod
    def of(out: Any, alpha: complex = 1, beta: complex = 0, progress: bool = False) -> Destination:
        """For a call with one result."""
        return Destination(() if out is None else (out,), alpha, beta, progress)

    def __post_init__(self) -> None:
        for out in self.out:
            if not isinstance(out, np.ndarray) and not is_sliceable(out, "__setitem__"):
                raise TypeError(f"out must be an array, not {type(out).__name__}")
            if isinstance(out, np.ndarray) and not out.flags.writeable:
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

    def takes_blocks(self, computed: Dtype, limit: int | None) -> bool:
        """Whether its only `out` is best given a block at a time: it is not in memory, or under a limit, the library
        cannot write to it."""
        if len(self.out) != 1 or computed.char in NUMPY_TYPES:
            return False
        (out,) = self.out
        return not isinstance(out, np.ndarray) or (
            limit is not None and not (out.dtype == computed and out.flags.aligned)
        )

    def _delivery(self, operands: Sequence[Operand], dtype: Dtype, computed: Dtype, by_blocks: bool) -> Delivery:
        factors = (
            [np.array(factor).astype(computed) for factor in (self.alpha, self.beta)] if self.has_factors else None
        )
        # The library sees for itself whether an array that it writes is one that it reads, unless either is streamed.
        unseen = [x.array if isinstance(x, Stream) else x for x in operands if by_blocks or isinstance(x, Stream)]
        if any(may_be_same(out, array) for out in self.out for array in unseen):
            return Delivery((), factors)
        if by_blocks:
            return Delivery((), factors, Sink(self.out[0], computed, factors, dtype))
        is_direct = computed == dtype and dtype.char not in NUMPY_TYPES
        return Delivery(self.out if is_direct and all(isinstance(x, np.ndarray) for x in self.out) else (), factors)

    def fill(
        self,
        run: Callable[[Delivery | None], Any],
        operands: Sequence[Operand],
        dtype: Dtype,
        computed: Dtype,
        arithmetic: Arithmetic,
        by_blocks: bool = False,
    ) -> list[Any]:
        """The results of the library's call `run`, which computes in `computed`, in `dtype` and in their place."""
        if computed == dtype and not (self.out or self.progress or self.has_factors or dtype.char in NUMPY_TYPES):
            return [_with_scalar(result) for result in run(None)]
        delivery = self._delivery(operands, dtype, computed, by_blocks and not arithmetic.strip_exponent)
        if self.progress:
            with _progress.running() as delivery.show:
                results = run(delivery)
        else:
            results = run(delivery if delivery.out or delivery.sink else None)
        if delivery.sink or (delivery.out and all(map(operator.is_, results, delivery.out))):
            return list(self.out)
        values = [result[0] for result in results] if arithmetic.strip_exponent else results
        pairs = list(zip(values, self.out or [None for _ in values], strict=True))
        for value, out in pairs:
            if out is not None and tuple(out.shape) != value.shape:
                raise ValueError(f"the output has shape {list(out.shape)} but the result has shape {list(value.shape)}")
        factors = delivery.factors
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


def _place(numbers: Array, out: Any, index: tuple[Any, ...], factors: list[Array] | None, dtype: Dtype) -> None:
    """Writes new numbers, which it may change, to a block of `out`."""
    if factors is not None:
        alpha, beta = factors
        numbers *= alpha
        if beta != 0:
            numbers = np.asarray(numbers + beta * np.asarray(out[index], out.dtype))
            dtype = np.result_type(dtype, out.dtype)
    numbers = numbers.astype(dtype, copy=False)
    if isinstance(out, np.ndarray):
        np.copyto(out[(*index, ...)], numbers, casting="unsafe")
    else:
        out[index] = numbers.astype(out.dtype, copy=False)


def _placed(result: Array, out: Any, factors: list[Array] | None, dtype: Dtype) -> Any:
    """`out` with the new result in it, or else the result, which is a scalar if it has no axes."""
    if out is not None:
        _place(result, out, tuple(slice(0, length) for length in result.shape), factors, dtype)
        return out
    if factors is not None:
        result *= factors[0]
    return _with_scalar(result.astype(dtype, copy=False))
