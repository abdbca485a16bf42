"""The best value of every label."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import _core
from ._arguments import limit_in_bytes
from ._arithmetic import Arithmetic
from ._notation import split
from ._operands import as_operand, convert_whole, copied, in_memory
from ._options import Options
from ._types import is_short_float


def best_assignment(
    equation: Any,
    *operands: Any,
    optimize: Any = "auto",
    memory_limit: float | str | None = None,
    semiring: str = "max-plus",
) -> tuple[Any, dict[Any, int]]:
    """For an equation without output labels: the largest sum of one element of each operand, and indices that attain it.

    Of several optima it gives one whole. `semiring` may be "min-plus" or "max-product" too. It takes label lists as
    `contract` does.

    >>> import einloom
    >>> value, indices = einloom.best_assignment("i,ij->", [0, 4], [[5, 0], [2, 3]])
    >>> float(value), indices
    (7.0, {'i': 1, 'j': 1})
    """
    equation, given, labels = split((equation, *operands), any_labels=True)
    arithmetic, arrays = Arithmetic.of(semiring, False), [as_operand(operand) for operand in given]
    dtype = arithmetic.result_type([array.dtype for array in arrays])
    limit = limit_in_bytes(memory_limit, [array.shape for array in arrays], dtype)
    arithmetic.warn_if_rounded(arrays)
    # The library has best assignments only in float32 and float64.
    computed = np.dtype("f") if dtype.kind == "b" or is_short_float(dtype) else dtype
    if dtype.kind == "b":
        arrays = [x if x.dtype == dtype else copied(in_memory(x), dtype) for x in arrays]
    options = Options(arithmetic, limit, optimize).converted(computed, equation, arrays)
    given = convert_whole(arrays, computed, computed, limit, "best_assignment")
    value, indices = _core.best_assignment(equation, given, computed, options)
    # An axis that stretches has a label of its own, such as "j@0".
    return dtype.type(value), {
        labels.get(name, name): at for name, at in indices if name in labels or "@" not in name[1:]
    }
