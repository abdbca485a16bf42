"""Operands, made ready for the library: in place where it reads them so, and otherwise copied or streamed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _core
from ._sparse_arrays import NOT_TAKEN, is_sparse
from ._streams import Stream, is_sliceable
from ._types import Array, Dtype, is_read_as, is_short_float
from ._warnings import warn

# With fewer elements than this in every operand, copying them into one type takes less time than planning for several.
FEWEST_MIXED = 4096
# Under a limit only an operand of up to so many bytes is copied. The library charges each step for more.
MOST_COPIED = 1024
# Without a limit a stream is loaded whole, unless it would take more than this share of the machine's memory.
LOADED_SHARE = 1 / 4

Operand = Array | Stream


def as_operand(given: Any) -> Operand:
    """It reads none of a stream's numbers."""
    if isinstance(given, np.ndarray):
        return np.asarray(given)
    if is_sparse(given):
        raise TypeError(NOT_TAKEN)
    return Stream.of(given) if is_sliceable(given) else np.asarray(given)


def in_memory(operand: Operand) -> Array:
    return operand.whole() if isinstance(operand, Stream) else operand


def snapshot(given: Any) -> Array:
    """A copy in memory, in this machine's byte order."""
    array = in_memory(as_operand(given))
    return np.array(array, array.dtype if array.dtype.isnative else array.dtype.newbyteorder("="))


def stored(array: Array) -> Array:
    """The array without repeating what is only broadcast."""
    index: tuple[Any, ...] = (*(slice(None) if stride else slice(1) for stride in array.strides), ...)
    view: Array = array[index]
    return view


def _is_aligned(array: Array) -> bool:
    # A complex array can be aligned, yet have strides that are not whole elements.
    is_whole = array.dtype.kind != "c" or not any(stride % array.itemsize for stride in array.strides)
    return array.flags.aligned and is_whole


def copied(array: Array, cast: Dtype, dtype: Dtype | None = None) -> Array:
    """The array in one type and then in another. It is itself if it has those, and is aligned."""
    dtype = cast if dtype is None else dtype
    if array.dtype == cast == dtype and _is_aligned(array):
        return array
    return np.broadcast_to(stored(array).astype(cast).astype(dtype, copy=False), array.shape)


def _nearest_types(own: Dtype, dtype: Dtype, computed: Dtype) -> tuple[Dtype, Dtype]:
    """The two types that a converted operand goes through. A real one stays real among complex ones."""
    if dtype.kind != "c" or own.kind in "cO":
        return dtype, computed
    return (np.finfo(dtype).dtype,) * 2


def convert(operands: Sequence[Operand], dtype: Dtype, computed: Dtype, limit: int | None) -> list[Operand]:
    """The operands for a call that casts them to `dtype`, and computes in `computed`."""
    are_small = limit is None and all(operand.size < FEWEST_MIXED for operand in operands)

    def converted(operand: Operand) -> Operand:
        if isinstance(operand, Stream) and limit is None and _can_be_loaded(operand):
            operand = operand.whole()
        if isinstance(operand, np.ndarray):
            if are_small or (operand.dtype == computed == dtype and _is_aligned(operand)):
                return copied(operand, dtype, computed)
            is_tiny = stored(operand).size * computed.itemsize <= MOST_COPIED
            if not is_tiny and is_read_as(operand.dtype, dtype) and _is_aligned(operand):
                return operand
            if is_tiny or limit is None:
                return copied(operand, *_nearest_types(operand.dtype, dtype, computed))
            operand = Stream.of(operand)
        # Single precision takes half the room in a block.
        if operand.dtype == np.float32 and not is_short_float(dtype) and is_read_as(operand.dtype, dtype):
            return operand
        return operand.converted(*_nearest_types(operand.dtype, dtype, computed))

    return [converted(operand) for operand in operands]


def _can_be_loaded(stream: Stream) -> bool:
    memory = _core.usable_memory()
    return memory is None or stream.size * stream.dtype.itemsize <= LOADED_SHARE * memory


def convert_whole(
    operands: Sequence[Operand], dtype: Dtype, computed: Dtype, limit: int | None, call: str
) -> list[Array]:
    """`convert` for a kind of call that takes no streams. It warns if loading or copying them passes the limit."""
    given = convert(operands, dtype, computed, limit)
    arrays = [copied(own.whole(), own.cast, own.dtype) if isinstance(own, Stream) else own for own in given]
    warn_if_copied([array for array, own in zip(arrays, given, strict=True) if array is not own], limit, call)
    return arrays


def warn_if_copied(copies: Sequence[Array], limit: int | None, call: str) -> None:
    """Warns of whole copies of operands that are larger than the limit itself."""
    size = sum(stored(copy).nbytes for copy in copies)
    if limit is not None and size > limit:
        warn(f"{call} takes whole copies of these operands, which are {size} bytes beyond the memory limit")
