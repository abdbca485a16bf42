"""The types that are contracted, and their promotion."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Dtype = np.dtype[Any]

KERNEL_TYPES = frozenset("?bBhHiIlLqQfdFD")
# Long doubles and objects go through NumPy, one step at a time.
NUMPY_TYPES = frozenset("gGO")
# What `isbuiltin` is for a type of another package. Some of those have the letters of NumPy's.
FOREIGN = 2


def is_short_float(dtype: Dtype) -> bool:
    """Whether it is float16, or the bfloat16 of the package ml_dtypes."""
    return dtype.itemsize == 2 and dtype.type.__name__ in ("float16", "bfloat16")


def has_kernels(dtype: Dtype) -> bool:
    return (dtype.char in KERNEL_TYPES and dtype.isbuiltin != FOREIGN) or is_short_float(dtype)


def common_type(dtypes: Sequence[Dtype]) -> Dtype:
    """NumPy's promotion, in which a Python number counts as the array that it becomes."""
    distinct = set(dtypes)
    if not distinct:
        raise ValueError("there must be at least one operand")
    return supported(np.result_type(*distinct))


def with_factors(dtype: Dtype, factors: Iterable[complex]) -> Dtype:
    """A factor changes the type only if it is of a wider kind."""
    kinds = {np.asarray(factor).dtype.kind for factor in factors}
    if not kinds <= {*"biufcO"}:
        raise TypeError("a coefficient, alpha or beta must be a number")
    if is_short_float(dtype) and "c" not in kinds:
        return dtype
    return np.result_type(dtype, *({"c": 1j, "f": 1.0}.get(kind, 1) for kind in kinds))


def supported(dtype: Dtype) -> Dtype:
    if not has_kernels(dtype) and (dtype.char not in NUMPY_TYPES or dtype.isbuiltin == FOREIGN):
        raise TypeError(f"the data type {dtype} cannot be contracted")
    return dtype if dtype.isnative else dtype.newbyteorder("=")


def with_kernels(dtype: Dtype) -> Dtype:
    if dtype.char in NUMPY_TYPES:
        raise TypeError(f"the data type {dtype} has only plain contractions")
    return dtype


def kernel_type(dtype: Dtype) -> Dtype:
    """The type whose kernels compute in `dtype`, or for a type without any, whose plans suit it."""
    return np.dtype("f") if is_short_float(dtype) else dtype if has_kernels(dtype) else np.dtype("D")


def is_read_as(stored: Dtype, dtype: Dtype) -> bool:
    """Whether the library reads an array of the first type as one of the second, which has kernels."""
    if stored == dtype or not (has_kernels(stored) and stored.isnative):
        return stored == dtype
    if is_short_float(dtype):
        return stored.itemsize == 1
    return dtype.kind == "b" or np.can_cast(stored, dtype)


def check_cast(source: Dtype, target: Dtype, casting: Any, what: str) -> None:
    if source != target and not np.can_cast(source, target, casting):
        raise TypeError(f"{what} cannot be cast from {source} to {target} under the rule {casting!r}")
