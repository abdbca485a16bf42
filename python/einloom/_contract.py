"""opt_einsum's calls."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from . import _core
from ._arguments import CONSTANT_MEMORY, checked_shape, kept_bytes, limit_in_bytes, part_constants
from ._arithmetic import SUM_PRODUCT, USUAL, Arithmetic, exact
from ._expression import Expression
from ._notation import split
from ._operands import HALF, NUMPY_TYPES, Array, Dtype, check_cast, check_out, common_type, convert, deliver, supported
from ._optimize import find_plan, is_default, is_given
from ._plan import Plan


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
    arithmetic: Arithmetic = USUAL,
) -> Any:
    """Contracts for a result of `dtype`. Casting has been checked."""
    has_kernels, is_one_call = dtype.char not in NUMPY_TYPES, is_default(optimize) and not progress
    if is_one_call and has_kernels:
        arithmetic.warn_if_rounded(arrays)
        given = arithmetic.convert(arrays, dtype, may_mix=True)
        result = _core.contract(equation, given, arithmetic.direct(out), order, memory_limit, simplify, arithmetic)
        return arithmetic.deliver(result, dtype, out)
    result = (
        exact(equation, convert(arrays, dtype), memory_limit, simplify) if is_one_call and dtype.char == "O" else None
    )
    if result is None:
        network, power = _core.Network(equation, [array.shape for array in arrays]), 0
        if simplify and is_given(optimize):
            raise ValueError("a path, a plan or a tree is for the network as it is, so it cannot go with simplify=True")
        if simplify and arithmetic.semiring != SUM_PRODUCT:
            raise ValueError(f"invalid semiring: {arithmetic.semiring} has no rules for simplifying")
        if simplify and has_kernels and dtype.char != HALF:
            smaller = _core.simplify(network, convert(arrays, dtype), arithmetic.strip_exponent)
            network, arrays, power = smaller or (network, arrays, 0)
        if is_default(optimize):
            network.check_reach()
        plan = Plan(find_plan(network, optimize, arithmetic.computed_type(dtype), memory_limit, progress))
        result = Expression(plan, memory_limit, arithmetic=arithmetic)._run(arrays, dtype, out, progress)
        if arithmetic.strip_exponent:
            return arithmetic.deliver((result[0], result[1] + power * math.log10(2)), dtype, out)
    return deliver(np.asarray(result, order="F") if order == "F" and out is None else result, dtype, out)


def contract(
    equation: Any,
    *operands: Any,
    out: Array | None = None,
    optimize: Any = "auto",
    memory_limit: int | float | str | None = None,
    simplify: bool | None = None,
    semiring: str | None = None,
    strip_exponent: bool = False,
    three_products: bool = False,
    progress: bool = False,
) -> Any:
    """Contracts the operands by an equation, or by lists of any hashable labels: `contract(a, [0, 1], b, [1, 2])`.

    `optimize` is a method's name, an `Anneal`, a path, a `Plan`, or one of opt_einsum's or cotengra's optimizers or
    trees. `memory_limit` is the most bytes of working memory, which is met by slicing. `progress` shows a bar for a long
    search and for the slices. The result is a new row-major array, or a scalar.

    `simplify` first makes the network smaller by the operands' zeros, permutations and products. With `None` that is done
    where it pays, unless `optimize` or `progress` is given.

    `semiring` is "sum-product", "max-plus", "min-plus", "max-product", "log-sum-exp" or "boolean". With `strip_exponent`
    the result is `(mantissa, exponent)`, for `mantissa * 10**exponent`, and no float overflows. Arrays of Python's
    integers (`dtype=object`) give exact ones.

    `three_products` makes large complex products from three real ones. That is faster, but an imaginary part that is
    much smaller than the real part loses digits.

    >>> import numpy as np, einloom
    >>> a = np.arange(4).reshape(2, 2)
    >>> einloom.contract("αβ,βγ,γ->α", a, a, [1, 10], memory_limit=2**20)
    array([ 32, 116])
    """
    is_plain = out is None and memory_limit is None and simplify is None and not progress and is_default(optimize)
    is_plain = is_plain and semiring is None and not strip_exponent and not three_products
    if is_plain and isinstance(equation, str) and (result := _core.try_contract(equation, operands)) is not None:
        return result

    equation, given = split((equation, *operands), any_labels=True)
    arrays, out = [np.asarray(operand) for operand in given], check_out(out)
    arithmetic = Arithmetic.of(semiring, strip_exponent, three_products)
    dtype = arithmetic.result_type([array.dtype for array in arrays])
    if out is not None:
        check_cast(dtype, out.dtype, "same_kind", "the result")
    limit = None if memory_limit is None else limit_in_bytes(memory_limit, [array.shape for array in arrays], dtype)
    options: dict[str, Any] = {"optimize": optimize, "simplify": simplify, "progress": progress}
    return evaluate(equation, arrays, dtype, out=out, memory_limit=limit, arithmetic=arithmetic, **options)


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
    sizes = [checked_shape(operand if shapes else np.shape(operand)) for operand in given]
    if dtype is None and not shapes and memory_limit is not None:
        dtype = common_type([np.asarray(operand).dtype for operand in given])
    element, network = supported(np.dtype(dtype)), _core.Network(equation, sizes)
    plan = Plan(find_plan(network, optimize, element, limit_in_bytes(memory_limit, sizes, element), progress))
    return plan.path, plan


def contract_expression(
    equation: str,
    *shapes: Any,
    constants: Iterable[int] | None = (),
    optimize: Any = "auto",
    memory_limit: int | float | str | None = None,
    constant_memory: float = CONSTANT_MEMORY,
    semiring: str | None = None,
    strip_exponent: bool = False,
    three_products: bool = False,
    dtype: DTypeLike | None = None,
    progress: bool = False,
) -> Expression:
    """Plans once, for an `Expression` that is called with the operands. The arguments are those of `contract_path`
    and `contract`.

    At the positions in `constants` it takes arrays for shapes. They are copied, and left out of each call. What depends
    only on them runs once, and is kept in at most `constant_memory` bytes. The order is the cheapest for each call.

    >>> import numpy as np, einloom
    >>> trace_of_product = einloom.contract_expression("ij,ji->", (2, 2), (2, 2))
    >>> float(trace_of_product(np.eye(2), np.full((2, 2), 3)))
    6.0
    """
    (sizes, arrays), arithmetic = (
        part_constants(shapes, constants),
        Arithmetic.of(semiring, strip_exponent, three_products),
    )
    kept = kept_bytes(constant_memory, arithmetic)
    element = (
        common_type([array.dtype for array in arrays.values()])
        if dtype is None and arrays
        else supported(np.dtype(dtype))
    )
    network, limit = _core.Network(equation, sizes), limit_in_bytes(memory_limit, sizes, element)

    def search(network: _core.Network) -> _core.Plan:
        return find_plan(network, optimize, element, limit, progress)

    if not arrays or is_given(optimize):
        return Expression(Plan(search(network)), limit, arrays, kept, arithmetic)
    room = (kept if limit is None else min(kept, limit // 2)) // element.itemsize
    return Expression(Plan(network.plan_with_constants(search, list(arrays), room)), limit, arrays, kept, arithmetic)
