"""A value and its gradients in one call."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from . import _core
from ._arguments import limit_in_bytes, positions
from ._arithmetic import Arithmetic
from ._notation import split
from ._operands import as_operand, convert, convert_whole
from ._options import Options
from ._sparse_arrays import is_sparse
from ._sparse_calls import SparseCall, refuse
from ._types import with_kernels


def gradients(
    equation: Any,
    *operands: Any,
    cotangent: ArrayLike | None = None,
    wrt: Iterable[int] | int | None = None,
    optimize: Any = "auto",
    memory_limit: float | str | None = None,
    semiring: str | None = None,
    strip_exponent: bool = False,
    simplify: bool | None = None,
) -> tuple[Any, list[Any]]:
    """The value of `contract`, and its gradients by the operands at the positions `wrt`, by default all.

    Each is the derivative of `sum(cotangent * value)`, with no conjugation. The default `cotangent` is all ones. All
    gradients together cost about two contractions more than the value. With `strip_exponent` each array is
    `(mantissa, exponent)`. The gradient by a sparse operand is sparse, with the same entries.

    Under "log-sum-exp" the gradients are the marginals: each element's share of the sum. Under "max-plus" and "min-plus"
    they mark one best assignment for each element of the value. An element whose sum is empty adds nothing to either.

    >>> import numpy as np, einloom
    >>> value, (by_matrix, by_vector) = einloom.gradients("ii,i->", np.diag([1.0, 2.0]), [3, 4])
    >>> float(value), by_matrix.tolist(), by_vector.tolist()
    (11.0, [[3.0, 0.0], [0.0, 4.0]], [1.0, 2.0])
    """
    equation, given, _ = split((equation, *operands), any_labels=True)
    count, arithmetic = len(given), Arithmetic.of(semiring, strip_exponent)
    wanted = list(range(count)) if wrt is None else positions(wrt, count, "operand for a gradient")
    given = given if cotangent is None else [*given, cotangent]
    if any(map(is_sparse, given)):
        refuse(strip_exponent=strip_exponent, simplify=simplify)
        return SparseCall(equation, given, arithmetic, memory_limit).gradients(count, wanted, optimize)
    arrays = [as_operand(array) for array in given]
    dtype = with_kernels(arithmetic.result_type([array.dtype for array in arrays]))
    limit = limit_in_bytes(memory_limit, [array.shape for array in arrays[:count]], dtype)
    options = Options(arithmetic, limit, optimize, simplify=simplify).converted(dtype, equation, arrays[:count])
    # These walk to a best assignment, which takes no streams.
    if semiring in ("max-plus", "min-plus"):
        given = [*convert_whole(arrays, dtype, dtype, limit, f"a gradient under {semiring}")]
    else:
        given = [*convert(arrays, dtype, dtype, limit)]
    found = _core.gradients(equation, given, dtype, count, wanted, True, options)
    value, *by_operands = found
    return value, by_operands
