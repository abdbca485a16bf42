"""Operands in the one type that they are contracted in."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Dtype = np.dtype[Any]

KERNEL_TYPES = frozenset("?bBhHiIlLqQfdFD")
HALF = "e"
# Long doubles and objects go through NumPy, one step at a time.
NUMPY_TYPES = frozenset("gGO")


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
    return np.result_type(dtype, *({"c": 1j, "f": 1.0}.get(kind, 1) for kind in kinds))


def supported(dtype: Dtype) -> Dtype:
    if dtype.char not in KERNEL_TYPES and dtype.char not in NUMPY_TYPES and dtype.char != HALF:
        raise TypeError(f"the data type {dtype} cannot be contracted")
    return dtype if dtype.isnative else dtype.newbyteorder("=")


def with_kernels(dtype: Dtype) -> Dtype:
    if dtype.char in NUMPY_TYPES:
        raise TypeError(f"the data type {dtype} has only plain contractions")
    return dtype


def kernel_type(dtype: Dtype) -> Dtype:
    """The type whose kernels compute in `dtype`, or for a type without any, whose plans suit it."""
    return dtype if dtype.char in KERNEL_TYPES else np.dtype("f" if dtype.char == HALF else "D")


def stored(array: Array) -> Array:
    """The array without repeating what is only broadcast."""
    index: tuple[Any, ...] = (*(slice(None) if stride else slice(1) for stride in array.strides), ...)
    view: Array = array[index]
    return view


def convert(arrays: Sequence[Array], dtype: Dtype) -> list[Array]:
    """Only what has another type, or is not aligned, is copied."""
    wide = np.dtype("f") if dtype.char == HALF else dtype

    def converted(array: Array) -> Array:
        # A complex array can be aligned, yet have strides that are not whole elements.
        is_whole = dtype.kind != "c" or not any(stride % dtype.itemsize for stride in array.strides)
        if array.dtype == wide == dtype and array.flags.aligned and is_whole:
            return array
        return np.broadcast_to(stored(array).astype(dtype).astype(wide, copy=False), array.shape)

    return [converted(array) for array in arrays]


def check_cast(source: Dtype, target: Dtype, casting: Any, what: str) -> None:
    if source != target and not np.can_cast(source, target, casting):
        raise TypeError(f"{what} cannot be cast from {source} to {target} under the rule {casting!r}")
