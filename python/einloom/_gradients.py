"""A value and its gradients in one call."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import limit_in_bytes, positions
from ._arithmetic import Arithmetic
from ._expression import Expression
from ._notation import split
from ._operands import with_kernels
from ._optimize import find_plan, is_default
from ._plan import Plan


def gradients(
    equation: Any,
    *operands: Any,
    cotangent: ArrayLike | None = None,
    wrt: Iterable[int] | int | None = None,
    optimize: Any = "auto",
    memory_limit: float | str | None = None,
    semiring: str | None = None,
    strip_exponent: bool = False,
) -> tuple[Any, list[Any]]:
    """The value of `contract`, and its gradients by the operands at the positions `wrt`, by default all.

    Each is the derivative of `sum(cotangent * value)`, with no conjugation. The default `cotangent` is all ones. All
    gradients together cost about two contractions more than the value. With `strip_exponent` each array is
    `(mantissa, exponent)`. No semiring but "sum-product" has gradients.

    >>> import numpy as np, einloom
    >>> value, (by_matrix, by_vector) = einloom.gradients("ii,i->", np.diag([1.0, 2.0]), [3, 4])
    >>> float(value), by_matrix.tolist(), by_vector.tolist()
    (11.0, [[3.0, 0.0], [0.0, 4.0]], [1.0, 2.0])
    """
    equation, given = split((equation, *operands), any_labels=True)
    arrays = [np.asarray(array) for array in (given if cotangent is None else [*given, cotangent])]
    arithmetic = Arithmetic.of(semiring, strip_exponent)
    dtype, count = with_kernels(arithmetic.result_type([array.dtype for array in arrays])), len(given)
    shapes = [array.shape for array in arrays[:count]]
    limit = limit_in_bytes(memory_limit, shapes, dtype)
    if not is_default(optimize):
        plan = Plan(find_plan(_core.Network(equation, shapes), optimize, dtype, limit, progress=False))
        return Expression(plan, limit, arithmetic=arithmetic).gradients(*given, cotangent=cotangent, wrt=wrt)
    wanted = list(range(count)) if wrt is None else positions(wrt, count, "operand for a gradient")
    arrays = arithmetic.convert(arrays, dtype)
    seed = None if cotangent is None else arrays.pop()
    (value,), found = _core.gradients(equation, arrays, wanted, seed, limit, arithmetic, True)
    return arithmetic.deliver(value, dtype), [arithmetic.narrowed(gradient, dtype) for gradient in found]
