"""The best value of every label."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import limit_in_bytes
from ._arithmetic import Arithmetic
from ._optimize import find_plan, is_default


def best_assignment(
    equation: str,
    *operands: ArrayLike,
    optimize: Any = "auto",
    memory_limit: float | str | None = None,
    semiring: str = "max-plus",
) -> tuple[Any, dict[str, int]]:
    """For an equation without output labels: the largest sum of one element of each operand, and indices that attain it.

    Of several optima it gives one whole. `semiring` may be "min-plus" or "max-product" too.

    >>> import einloom
    >>> value, indices = einloom.best_assignment("i,ij->", [0, 4], [[5, 0], [2, 3]])
    >>> float(value), indices
    (7.0, {'i': 1, 'j': 1})
    """
    arithmetic, arrays = Arithmetic.of(semiring, False), [np.asarray(operand) for operand in operands]
    dtype, shapes = arithmetic.result_type([array.dtype for array in arrays]), [array.shape for array in arrays]
    network, limit = _core.Network(equation, shapes), limit_in_bytes(memory_limit, shapes, dtype)
    if is_default(optimize):
        network.check_reach()
    plan = find_plan(network, optimize, arithmetic.computed_type(dtype), limit, progress=False)
    arithmetic.warn_if_rounded(arrays)
    value, indices = _core.best_assignment(plan, arithmetic.convert(arrays, dtype), arithmetic, limit)
    # An axis that stretches has a label of its own, such as "j@0".
    return dtype.type(value), {
        name: index for name, index in zip(network.names, indices, strict=True) if "@" not in name[1:]
    }
