"""Operands in the one type that they are contracted in, and the result in the type that was asked for."""

from __future__ import annotations

from collections.abc import Sequence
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


def check_out(out: object) -> Array | None:
    if out is not None and not isinstance(out, np.ndarray):
        raise TypeError(f"out must be an array, not {type(out).__name__}")
    if out is not None and not out.flags.writeable:
        raise ValueError("out is read-only")
    return out


def check_cast(source: Dtype, target: Dtype, casting: Any, what: str) -> None:
    if source != target and not np.can_cast(source, target, casting):
        raise TypeError(f"{what} cannot be cast from {source} to {target} under the rule {casting!r}")


def deliver(result: Array, dtype: Dtype, out: Array | None) -> Any:
    """`out` with the result in it, or else the result, which is a scalar if it has no axes."""
    if result is out:
        return out
    result = result.astype(dtype, copy=False)
    if out is None:
        return result if result.ndim else result[()]
    if out.shape != result.shape:
        raise ValueError(f"the output has shape {list(out.shape)} but the result has shape {list(result.shape)}")
    np.copyto(out, result, casting="unsafe")
    return out
