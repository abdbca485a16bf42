"""What a call computes in: its semiring, whether it strips the exponent, and how it multiplies complex numbers."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._operands import Operand, stored
from ._streams import Stream
from ._types import Array, Dtype, common_type, is_short_float, with_kernels
from ._warnings import warn

SUM_PRODUCT, BOOLEAN = "sum-product", "boolean"
# From here on, float64 does not have every integer.
EXACT_FLOATS = 2**53
# For the semirings whose results on integers are expected to be exact: a bound on those, from the operands' largest.
INTEGER_BOUNDS: dict[str, Callable[[list[int]], int]] = {"max-plus": sum, "min-plus": sum, "max-product": max}


@dataclass(frozen=True)
class Arithmetic:
    semiring: str = SUM_PRODUCT
    strip_exponent: bool = False
    three_products: bool = False

    @staticmethod
    def of(semiring: str | None, strip_exponent: bool, three_products: bool = False) -> Arithmetic:
        if semiring is not None and not isinstance(semiring, str):
            raise TypeError(f"semiring must be a name, not {semiring!r}")
        return _kept(SUM_PRODUCT if semiring is None else semiring, bool(strip_exponent), bool(three_products))

    def result_type(self, dtypes: Sequence[Dtype]) -> Dtype:
        """In another semiring, and where the exponent is stripped, integers count as floats."""
        dtype = common_type(dtypes)
        if self.semiring == SUM_PRODUCT and not self.strip_exponent:
            return dtype
        if self.semiring == BOOLEAN:
            return np.dtype(bool)
        if dtype.kind == "c" and self.semiring != SUM_PRODUCT:
            raise TypeError(f"the {self.semiring} semiring has no complex numbers")
        return np.dtype(float) if dtype.kind in "biu" else with_kernels(dtype)

    def warn_if_rounded(self, operands: Sequence[Operand], uses: int = 1) -> None:
        """Warns of integers whose result may not be exact. No term reads an operand more than `uses` times."""
        if self.semiring in INTEGER_BOUNDS and operands and all(array.dtype.kind in "biu" for array in operands):
            if INTEGER_BOUNDS[self.semiring]([*map(_largest, operands)] * uses) >= EXACT_FLOATS:
                warn(f"{self.semiring} computes in float64, which may round integers this large")

    def coefficient(self, value: complex, dtype: Dtype) -> Array:
        """A term's coefficient, converted like an operand."""
        given, wide = np.array(value).reshape(()), computed_type(dtype, True)
        if not self.strip_exponent:
            return given.astype(wide)
        with np.errstate(over="ignore", under="ignore"):
            converted = given.astype(wide)
        size = max(abs(converted.real), abs(converted.imag))
        if abs(value) < np.inf and converted != given and not np.finfo(wide).tiny <= size < np.inf:
            raise ValueError(f"invalid coefficient: {value} is beyond the range of {wide}")
        return converted

    def narrowed(self, result: Any, dtype: Dtype) -> Any:
        """One of the library's results, in the type that was asked for."""
        if self.strip_exponent:
            return result[0].astype(dtype, copy=False), result[1]
        return result.astype(dtype, copy=False)


# Finding one again is quicker than making it, and makes comparing it quick too.
_kept = functools.lru_cache(Arithmetic)
USUAL = _kept(SUM_PRODUCT, False, False)


def computed_type(dtype: Dtype, has_factors: bool) -> Dtype:
    """The type that the library is given. It sums short floats in float32 itself, but would round their factors."""
    return np.dtype("f") if has_factors and is_short_float(dtype) else dtype


def _largest(integers: Operand) -> int:
    if isinstance(integers, Stream):
        return max(map(_largest, integers.pieces()), default=0)
    return max(int(stored(integers).max(initial=0)), -int(stored(integers).min(initial=0)))
