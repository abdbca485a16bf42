"""The block-sparse tensor."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _core
from ._types import Array, Dtype

Place = tuple[int, ...]
NOT_TAKEN = "only contract, ncon and contract_path take a BlockTensor: elsewhere, use its to_dense()"
# The library counts in integers of this many bits.
_BITS = np.iinfo(np.intp).bits - 1


class _Blocks(dict[Place, Array]):
    """The blocks of a tensor. Their elements can change, but not the arrays."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("the blocks of a BlockTensor cannot be replaced: write into them, or make a new tensor")

    def __setitem__(self, place: Place, block: Array) -> None:
        # `blocks[place] *= 2` stores the same array again.
        if place not in self or self[place] is not block:
            self._refuse()

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse


def _numbers(given: Iterable[int], what: str) -> tuple[int, ...]:
    try:
        numbers = tuple(map(operator.index, given))
    except TypeError:
        raise TypeError(f"{what} must be a sequence of integers, not {given!r}") from None
    if numbers and (min(numbers) < 0 or max(numbers) >> _BITS):
        raise ValueError(f"{what} {list(numbers)} is out of range: its numbers must be from 0 to 2**{_BITS} - 1")
    return numbers


class BlockTensor:
    """A tensor that is zero outside some dense blocks, as an operand or the `out` of `contract`.

    `sections` lists, for each axis, the lengths of its sections. `blocks` maps a tuple of section numbers to an array,
    which is not copied. All blocks have one float or complex type. `dtype` names it, for a tensor that may have none.

    >>> import numpy as np, einloom
    >>> a = einloom.BlockTensor([[2, 1], [2, 1]], {(0, 0): np.eye(2), (1, 1): np.array([[3.0]])})
    >>> einloom.contract("ij,jk->ik", a, a).blocks[1, 1]
    array([[9.]])
    """

    __slots__ = ("__weakref__", "_blocks", "_core_blocks")
    _blocks: _Blocks | None

    def __init__(
        self, sections: Iterable[Iterable[int]], blocks: Mapping[Any, ArrayLike], *, dtype: DTypeLike | None = None
    ) -> None:
        lengths = [_numbers(axis, "an axis's list of sections") for axis in sections]
        if not isinstance(blocks, Mapping):
            raise TypeError(f"blocks must map places to arrays, and cannot be a {type(blocks).__name__}")
        places = [_numbers(place, "a block's place") for place in blocks]
        arrays = [np.asarray(block) for block in blocks.values()]
        common = arrays[0].dtype if dtype is None and arrays else np.dtype(dtype)
        for place, array in zip(places, arrays, strict=True):
            if array.dtype != common:
                raise TypeError(f"the block at {list(place)} has the type {array.dtype}, but the tensor has {common}")
        self._core_blocks = _core.Blocks(lengths, places, arrays, common)
        self._blocks = _Blocks(zip(places, arrays, strict=True))

    @staticmethod
    def _owning(blocks: _core.Blocks) -> BlockTensor:
        """A result, whose arrays are made when they are first asked for."""
        tensor = object.__new__(BlockTensor)
        tensor._core_blocks, tensor._blocks = blocks, None
        return tensor

    @property
    def sections(self) -> list[list[int]]:
        """For each axis, the lengths of its sections."""
        return self._core_blocks.sections()

    @property
    def blocks(self) -> Mapping[Place, Array]:
        """The arrays by their places. Those of a result are sorted by place, row-major, and views of one array."""
        if self._blocks is None:
            self._blocks = _Blocks(self._core_blocks.items())
        return self._blocks

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the dense tensor."""
        return tuple(map(sum, self.sections))

    @property
    def dtype(self) -> Dtype:
        """The type of its elements."""
        return self._core_blocks.dtype

    def to_dense(self) -> Array:
        """A new array with all its zeros."""
        return self._core_blocks.to_dense()

    def __array__(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError(NOT_TAKEN)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.sections, dict(self.blocks), self.dtype)

    def __repr__(self) -> str:
        return f"<BlockTensor of shape {self.shape} and type {self.dtype}, with {len(self.blocks)} blocks>"


def _restored(sections: list[list[int]], blocks: dict[Place, Array], dtype: Dtype) -> BlockTensor:
    """Pickles name this function."""
    native = np.dtype(dtype.char)
    return BlockTensor(sections, {at: np.require(own, native, "A") for at, own in blocks.items()}, dtype=native)
