"""What a call computes in: its semiring, whether it strips the exponent, and how it multiplies complex numbers."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._operands import HALF, Array, Dtype, common_type, convert, stored, with_kernels
from ._warnings import warn

SUM_PRODUCT, BOOLEAN = "sum-product", "boolean"
# With fewer elements than this in every operand, copying the real ones to complex takes less time than planning for them.
FEWEST_MIXED = 4096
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

    def computed_type(self, dtype: Dtype) -> Dtype:
        return np.dtype("f") if self.semiring == BOOLEAN or dtype.char == HALF else dtype

    def warn_if_rounded(self, operands: Sequence[Array], uses: int = 1) -> None:
        """Warns of integers whose result may not be exact. No term reads an operand more than `uses` times."""
        if self.semiring in INTEGER_BOUNDS and operands and all(array.dtype.kind in "biu" for array in operands):
            if INTEGER_BOUNDS[self.semiring]([*map(_largest, operands)] * uses) >= EXACT_FLOATS:
                warn(f"{self.semiring} computes in float64, which may round integers this large")

    def convert(self, arrays: Sequence[Array], dtype: Dtype, may_mix: bool = False) -> list[Array]:
        """If it `may_mix`, real operands stay real among complex ones."""
        if self.semiring == BOOLEAN:
            return convert(convert(arrays, dtype), self.computed_type(dtype))
        is_mixed = may_mix and dtype.kind == "c" and self == USUAL and {"c"} < {array.dtype.kind for array in arrays}
        if not is_mixed or max(array.size for array in arrays) < FEWEST_MIXED:
            return convert(arrays, dtype)
        real = np.finfo(dtype).dtype
        return [convert([array], dtype if array.dtype.kind == "c" else real)[0] for array in arrays]

    def coefficient(self, value: complex, dtype: Dtype) -> Array:
        """A term's coefficient, converted like an operand."""
        given, wide = np.array(value).reshape(()), self.computed_type(dtype)
        if not self.strip_exponent:
            return (given.astype(bool) if self.semiring == BOOLEAN else given).astype(wide)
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


def _largest(integers: Array) -> int:
    return max(int(stored(integers).max(initial=0)), -int(stored(integers).min(initial=0)))
