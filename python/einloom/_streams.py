"""Operands that are read a block at a time, such as datasets of HDF5's and arrays of Zarr's."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._types import Array, Dtype

# An object with one of these is in memory already, is sparse, or takes labels for its indices.
NOT_STREAMED = ("__array_interface__", "__array_struct__", "__dlpack__", "nnz", "iloc")
# The elements that are read at a time where Python itself looks through a stream.
SCANNED = 1 << 13

# A start and a stop for each axis.
Block = Sequence[tuple[int, int]]


def is_sliceable(array: Any, method: str = "__getitem__") -> bool:
    """Whether it has a shape, one of NumPy's types and this method for slices, but is not in memory."""
    kind = type(array)
    if not hasattr(kind, method) or any(hasattr(kind, name) for name in NOT_STREAMED):
        return False
    return isinstance(getattr(array, "dtype", None), np.dtype) and isinstance(getattr(array, "shape", None), tuple)


def shape_of(array: Any) -> tuple[int, ...]:
    try:
        return tuple(map(operator.index, array.shape))
    except TypeError:
        raise ValueError(f"the lengths of an array must be known, and these are {array.shape}") from None


def chunks_of(array: Any) -> tuple[int, ...] | None:
    """The shape of its chunks. Dask lists the length of each, and the first stands for all."""
    chunks = getattr(array, "chunks", None)
    lengths = [own[0] if isinstance(own, tuple) and own else own for own in chunks] if isinstance(chunks, tuple) else []
    return tuple(lengths) if lengths and all(isinstance(length, int) and length > 0 for length in lengths) else None


def slices_of(block: Block) -> tuple[slice, ...]:
    return tuple(slice(start, stop) for start, stop in block)


def may_be_same(first: Any, second: Any) -> bool:
    """Whether writing to one may change the other. HDF5 and Zarr give a new object each time that an array is opened."""
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.may_share_memory(first, second)
    if type(first) is not type(second):
        return False
    if hasattr(first, "store") and hasattr(first, "path"):
        return bool(first.path == second.path and str(first.store) == str(second.store))
    return first is second or (hasattr(first, "id") and (first.id == second.id) is True)


@dataclass(frozen=True)
class Stream:
    array: Any
    shape: tuple[int, ...]
    chunks: tuple[int, ...] | None
    # Each block is cast to the first, and given to the library as the second.
    cast: Dtype
    dtype: Dtype

    @staticmethod
    def of(array: Any) -> Stream:
        return Stream(array, shape_of(array), chunks_of(array), array.dtype, array.dtype)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def converted(self, cast: Dtype, dtype: Dtype) -> Stream:
        return replace(self, cast=cast, dtype=dtype)

    def transfer(self, block: Block) -> Array:
        numbers, shape = np.asarray(self.array[slices_of(block)]), tuple(stop - start for start, stop in block)
        if numbers.shape != shape:
            raise ValueError(f"a block of the shape {shape} was asked of an operand, which gave {numbers.shape}")
        # A complex array can be aligned, yet have strides that are not whole elements.
        is_usable = numbers.flags.aligned and not any(stride % numbers.itemsize for stride in numbers.strides)
        return numbers.astype(self.cast, copy=not is_usable).astype(self.dtype, copy=False)

    def whole(self) -> Array:
        if hasattr(self.array, "__array__"):
            return np.asarray(self.array)
        return self.transfer([(0, length) for length in self.shape])

    def pieces(self) -> Iterator[Array]:
        """All its numbers, some at a time."""
        piece, room = list[int](), SCANNED
        for length, chunk in zip(self.shape[::-1], (self.chunks or (1,) * len(self.shape))[::-1], strict=False):
            piece.insert(0, max(min(length, room // chunk * chunk), chunk))
            room //= piece[0]
        for place in np.ndindex(*(-(-length // own) for length, own in zip(self.shape, piece, strict=True))):
            axes = zip(place, piece, self.shape, strict=True)
            yield self.transfer([(at * own, min((at + 1) * own, length)) for at, own, length in axes])
