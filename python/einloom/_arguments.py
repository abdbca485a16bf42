"""Limits, shapes and positions, checked."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Iterable, Sequence
from typing import Any

from ._arithmetic import Arithmetic
from ._operands import snapshot
from ._types import Array, Dtype

# The bytes that are kept for what depends only on constants, unless the caller says otherwise.
CONSTANT_MEMORY = 256 << 20
# "max_input" is opt_einsum's limit on intermediates. einloom's counts its own buffers and tables too, so it is at least
# what those take: a part for any call, and a part for each step.
BUFFER_BYTES = 1 << 20
STEP_BYTES = 64 << 10
CASTINGS = ("no", "equiv", "safe", "same_kind", "unsafe")
# As in the command: a prefix alone or with "iB" is a power of 1024, and with "B" one of 1000.
PREFIXES = "kmgtp"
SIZE = re.compile(rf"\s*((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(?:b|([{PREFIXES}])(i|ib|b)?)?\s*", re.IGNORECASE)


def _bytes(size: float | str, name: str, also: str = "") -> int:
    if isinstance(size, str) and (found := SIZE.fullmatch(size.lower())):
        number, prefix, unit = found.groups()
        size = float(number) * (1000 if unit == "b" else 1024) ** (PREFIXES.index(prefix) + 1 if prefix else 0)
    if isinstance(size, str) or not size >= 0:
        raise ValueError(f"{name} must be a number of bytes{also} or a size such as '1GiB', not {size!r}")
    return int(min(size, 2**63))


def limit_in_bytes(memory_limit: float | str | None, shapes: Sequence[Sequence[int]], dtype: Dtype) -> int | None:
    if memory_limit is None or memory_limit == -1:
        return None
    if memory_limit == "max_input":
        return max(max(map(math.prod, shapes)) * dtype.itemsize, BUFFER_BYTES + STEP_BYTES * len(shapes))
    return _bytes(memory_limit, "memory_limit", ", 'max_input', None")


def kept_bytes(constant_memory: float | str, arithmetic: Arithmetic) -> int:
    """What is kept has no exponent, so nothing is where that is stripped."""
    size = _bytes(constant_memory, "constant_memory")
    return 0 if arithmetic.strip_exponent else size


def memory_order(order: str | None) -> str:
    if order is not None and not isinstance(order, str):
        raise TypeError(f"order must be a string, not {type(order).__name__}")
    if order is not None and order.upper() not in ("C", "F", "A", "K"):
        raise ValueError(f"order must be one of C, F, A and K, not {order!r}")
    return (order or "K").upper()


def check_casting(casting: str) -> None:
    if casting not in CASTINGS:
        raise ValueError(f"casting must be one of {', '.join(CASTINGS)}, not {casting!r}")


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
    arrays = {position: snapshot(shapes[position]) for position in sorted(given)}
    return [arrays[at].shape if at in arrays else checked_shape(shape) for at, shape in enumerate(shapes)], arrays
