"""opt_einsum's calls."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from . import _core
from ._expression import Expression
from ._notation import split
from ._operands import HALF, NUMPY_TYPES, Array, Dtype, check_cast, check_out, common_type, convert, deliver, supported
from ._optimize import find_plan, is_default, is_given
from ._plan import Plan


def _bytes(memory_limit: int | float | str | None, shapes: Sequence[Sequence[int]], dtype: Dtype) -> int | None:
    if memory_limit is None or memory_limit == -1:
        return None
    if memory_limit == "max_input":
        return max(map(math.prod, shapes)) * dtype.itemsize
    if isinstance(memory_limit, str) or not memory_limit >= 0:
        raise ValueError(f"memory_limit must be a number of bytes, 'max_input' or None, not {memory_limit!r}")
    return int(min(memory_limit, 2**63))


def _shape(shape: Sequence[int]) -> tuple[int, ...]:
    lengths = tuple(map(operator.index, shape))
    if not all(0 <= length < 2**63 for length in lengths):
        raise ValueError(f"{lengths} is not a shape")
    return lengths


def evaluate(
    equation: str,
    arrays: Sequence[Array],
    dtype: Dtype,
    *,
    out: Array | None,
    order: str = "C",
    optimize: Any = None,
    memory_limit: int | None = None,
    simplify: bool | None = None,
    progress: bool = False,
) -> Any:
    """Contracts in `dtype`. Casting has been checked."""
    has_kernels = dtype.char not in NUMPY_TYPES
    if is_default(optimize) and not progress and has_kernels:
        return deliver(_core.contract(equation, convert(arrays, dtype), out, order, memory_limit, simplify), dtype, out)
    network = _core.Network(equation, [array.shape for array in arrays])
    if simplify and is_given(optimize):
        raise ValueError("a path, a plan or a tree is for the network as it is, so it cannot go with simplify=True")
    if simplify and has_kernels and dtype.char != HALF:
        network, arrays = _core.simplify(network, convert(arrays, dtype)) or (network, arrays)
    plan = find_plan(network, optimize, dtype, memory_limit, progress)
    result = Expression(Plan(plan), memory_limit)._run(arrays, dtype, out, progress)
    return deliver(np.asarray(result, order="F") if order == "F" and out is None else result, dtype, out)


def contract(
    equation: Any,
    *operands: Any,
    out: Array | None = None,
    optimize: Any = "auto",
    memory_limit: int | float | str | None = None,
    simplify: bool | None = None,
    progress: bool = False,
) -> Any:
    """Contracts the operands by an equation, or by lists of any hashable labels: `contract(a, [0, 1], b, [1, 2])`.

    `optimize` is a method's name, an `Anneal`, a path, a `Plan`, or one of opt_einsum's or cotengra's optimizers or
    trees. `memory_limit` is the most bytes of working memory, which is met by slicing. `progress` shows a bar for a long
    search and for the slices. The result is a new row-major array, or a scalar.

    `simplify` first makes the network smaller by the operands' zeros, permutations and products. With `None` that is done
    where it pays, unless `optimize` or `progress` is given.

    >>> import numpy as np, einloom
    >>> a = np.arange(4).reshape(2, 2)
    >>> einloom.contract("αβ,βγ,γ->α", a, a, [1, 10], memory_limit=2**20)
    array([ 32, 116])
    """
    is_plain = out is None and memory_limit is None and simplify is None and not progress and is_default(optimize)
    if is_plain and isinstance(equation, str) and (result := _core.try_contract(equation, operands)) is not None:
        return result

    equation, given = split((equation, *operands), any_labels=True)
    arrays, out = [np.asarray(operand) for operand in given], check_out(out)
    dtype = common_type([array.dtype for array in arrays])
    if out is not None:
        check_cast(dtype, out.dtype, "same_kind", "the result")
    limit = None if memory_limit is None else _bytes(memory_limit, [array.shape for array in arrays], dtype)
    return evaluate(
        equation, arrays, dtype, out=out, optimize=optimize, memory_limit=limit, simplify=simplify, progress=progress
    )


def contract_path(
    equation: Any,
    *operands: Any,
    optimize: Any = "auto",
    memory_limit: int | float | str | None = None,
    shapes: bool = False,
    dtype: DTypeLike | None = None,
    progress: bool = False,
) -> tuple[list[tuple[int, ...]], Plan]:
    """The path that `contract` would take, and its `Plan`. With `shapes`, the operands are shapes.

    The type matters only to `memory_limit`. It is `dtype`, or else that of the operands, or with `shapes` float64.

    >>> import einloom
    >>> path, plan = einloom.contract_path("ij,jk,k->i", (2, 30), (30, 40), (40,), shapes=True)
    >>> path
    [(1, 2), (0, 1)]
    """
    equation, given = split((equation, *operands), any_labels=True)
    sizes = [_shape(operand if shapes else np.shape(operand)) for operand in given]
    if dtype is None and not shapes and memory_limit is not None:
        dtype = common_type([np.asarray(operand).dtype for operand in given])
    element, network = supported(np.dtype(dtype)), _core.Network(equation, sizes)
    plan = Plan(find_plan(network, optimize, element, _bytes(memory_limit, sizes, element), progress))
    return plan.path, plan


def contract_expression(
    equation: str,
    *shapes: Sequence[int],
    optimize: Any = "auto",
    memory_limit: int | float | str | None = None,
    dtype: DTypeLike | None = None,
    progress: bool = False,
) -> Expression:
    """Plans once, for an `Expression` that is called with the operands. The arguments are those of `contract_path`.

    >>> import numpy as np, einloom
    >>> trace_of_product = einloom.contract_expression("ij,ji->", (2, 2), (2, 2))
    >>> float(trace_of_product(np.eye(2), np.full((2, 2), 3)))
    6.0
    """
    options: dict[str, Any] = {"optimize": optimize, "memory_limit": memory_limit, "dtype": dtype, "progress": progress}
    _, plan = contract_path(equation, *shapes, shapes=True, **options)
    return Expression(plan, _bytes(memory_limit, shapes, np.dtype(dtype)))
