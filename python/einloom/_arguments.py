"""Limits, shapes and positions, checked."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ._arithmetic import Arithmetic
from ._operands import Array, Dtype

# The bytes that are kept for what depends only on constants, unless the caller says otherwise.
CONSTANT_MEMORY = 256 << 20
# "max_input" is opt_einsum's limit on intermediates. einloom's counts its own buffers and tables too, so it is at least
# what those take: a part for any call, and a part for each step.
BUFFER_BYTES = 1 << 20
STEP_BYTES = 64 << 10


def limit_in_bytes(memory_limit: float | str | None, shapes: Sequence[Sequence[int]], dtype: Dtype) -> int | None:
    if memory_limit is None or memory_limit == -1:
        return None
    if memory_limit == "max_input":
        return max(max(map(math.prod, shapes)) * dtype.itemsize, BUFFER_BYTES + STEP_BYTES * len(shapes))
    if isinstance(memory_limit, str) or not memory_limit >= 0:
        raise ValueError(f"memory_limit must be a number of bytes, 'max_input' or None, not {memory_limit!r}")
    return int(min(memory_limit, 2**63))


def kept_bytes(constant_memory: float, arithmetic: Arithmetic) -> int:
    """What is kept has no exponent, so nothing is where that is stripped."""
    if not constant_memory >= 0:
        raise ValueError(f"constant_memory must be a number of bytes, not {constant_memory!r}")
    return 0 if arithmetic.strip_exponent else int(min(constant_memory, 2**63))


def checked_shape(shape: Sequence[int]) -> tuple[int, ...]:
    lengths = tuple(map(operator.index, shape))
    if not all(0 <= length < 2**63 for length in lengths):
        raise ValueError(f"{lengths} is not a shape")
    return lengths


def positions(given: Iterable[int] | int, count: int, name: str) -> list[int]:
    """Positions among `count` operands. Negative ones count from the end."""
    found = [operator.index(position) for position in (given if isinstance(given, Iterable) else [given])]
    for position in found:
        if not -count <= position < count:
            raise ValueError(f"invalid {name}: there is no operand {position} among {count}")
    return [position % count for position in found]


def part_constants(
    shapes: Sequence[Any], constants: Iterable[int] | None
) -> tuple[list[tuple[int, ...]], dict[int, Array]]:
    """Every operand's shape, and a copy of each array that stands at one of the positions `constants`."""
    given = positions(() if constants is None else constants, len(shapes), "constant")
    arrays = {position: np.array(shapes[position]) for position in sorted(given)}
    return [arrays[at].shape if at in arrays else checked_shape(shape) for at, shape in enumerate(shapes)], arrays
