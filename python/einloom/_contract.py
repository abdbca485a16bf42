"""opt_einsum's calls."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _backends, _core
from ._arguments import (
    CONSTANT_MEMORY,
    check_casting,
    checked_shape,
    kept_bytes,
    limit_in_bytes,
    memory_order,
    part_constants,
    positions,
)
from ._arithmetic import USUAL, Arithmetic
from ._block_calls import contract_blocks, plan_blocks
from ._blocks import NOT_TAKEN, BlockTensor
from ._destination import Destination
from ._evaluate import evaluate
from ._expression import Expression
from ._notation import split
from ._operands import as_operand
from ._optimize import find_plan, is_default, is_given
from ._options import MOST_KEPT, Options
from ._plan import Plan
from ._sparse_arrays import is_sparse
from ._sparse_calls import SparseCall, refuse, try_plain
from ._types import check_cast, common_type, supported


def contract(
    equation: Any,
    *operands: Any,
    out: Any = None,
    alpha: complex = 1,
    beta: complex = 0,
    conjugate: Iterable[int] | int | None = None,
    optimize: Any = "auto",
    memory_limit: float | str | None = None,
    simplify: bool | None = None,
    semiring: str | None = None,
    strip_exponent: bool = False,
    three_products: bool = False,
    progress: bool = False,
    dtype: DTypeLike | None = None,
    order: str | None = "C",
    casting: str | None = None,
    use_blas: object = True,
    backend: str | None = None,
    sparse_output: bool | None = None,
) -> Any:
    """Contracts the operands by an equation, or by lists of any hashable labels: `contract(a, [0, 1], b, [1, 2])`.

    The result is a new array or a scalar, or else `out = alpha * result + beta * out`. With `beta=0`, `out` is not read.
    The operands at the positions `conjugate` are conjugated as they are read.

    `optimize` is a method's name, an `Anneal`, a path, a `Plan`, or one of opt_einsum's or cotengra's optimizers or
    trees. `memory_limit` is the most working memory, in bytes or as in "1GiB", and is met by slicing. `progress` shows a
    bar for a long search and for the slices.

    `simplify` first makes the network smaller by the operands' zeros, permutations and products. With `None` that is done
    where it pays, and always before a long run, unless `optimize` is a path, a plan or another library's optimizer.

    `semiring` is "sum-product", "max-plus", "min-plus", "max-product", "log-sum-exp" or "boolean". With `strip_exponent`
    the result is `(mantissa, exponent)`, for `mantissa * 10**exponent`, and no float overflows. Arrays of Python's
    integers (`dtype=object`) give exact ones.

    `three_products` makes large complex products from three real ones. That is faster, but an imaginary part that is
    much smaller than the real part loses digits.

    An operand, or `out`, may be a dataset of HDF5's, an array of Zarr's, or anything else with a `shape`, a `dtype` and
    slicing. Under a `memory_limit` it is read or written a block at a time.

    If any operand is a `BlockTensor`, so is the result, and so must `out` be.

    Operands may be SciPy's or pydata's sparse arrays, whose absent entries are empty sums. Whether the result is sparse
    then follows from the equation and from which operands are, unless `sparse_output` says.

    `dtype`, `order` and `casting` are NumPy's, and `use_blas` has no effect. `backend` names a library, such as "torch",
    whose own `einsum` runs each step on its own arrays. "auto" takes that of the operands.

    >>> import numpy as np, einloom
    >>> a = np.arange(4).reshape(2, 2)
    >>> einloom.contract("αβ,βγ,γ->α", a, a, [1, 10], memory_limit="1MiB")
    array([ 32, 116])
    """
    is_plain = memory_limit is None and simplify is None and not progress and alpha == 1 and beta == 0
    is_plain = is_plain and semiring is None and not strip_exponent and not three_products and conjugate is None
    is_plain = is_plain and dtype is None and order == "C" and casting is None and backend is None and not sparse_output
    if is_plain and (result := _core.try_contract(equation, operands, out, optimize)) is not None:
        return result
    if is_plain and out is None and sparse_output is None and is_default(optimize) and isinstance(equation, str):
        if (result := try_plain(equation, operands)) is not None:
            return result

    equation, given, _ = split((equation, *operands), any_labels=True)
    arithmetic = Arithmetic.of(semiring, strip_exponent, three_products)
    conjugated = () if conjugate is None else positions(conjugate, len(given), "operand to conjugate")
    has_sparse = any(map(is_sparse, given))
    if sparse_output and not has_sparse:
        raise ValueError("sparse_output=True needs an operand that is one of SciPy's or pydata's sparse arrays")
    if isinstance(out, BlockTensor) or any(isinstance(operand, BlockTensor) for operand in given):
        lacked = {
            "semiring": arithmetic.semiring != USUAL.semiring,
            "strip_exponent": strip_exponent,
            "simplify": simplify,
            "progress": progress,
            "order": memory_order(order) == "F",
            "backend": backend not in (None, "auto", "numpy"),
        }
        return contract_blocks(
            equation,
            given,
            conjugated,
            out=out,
            alpha=alpha,
            beta=beta,
            optimize=optimize,
            memory_limit=memory_limit,
            dtype=dtype,
            casting=casting,
            lacked=lacked,
        )
    if module := _backends.library(backend, given):
        _backends.refuse(module, out=out is not None, alpha=alpha != 1, beta=beta != 0, conjugate=conjugated)
        _backends.refuse(
            module, memory_limit=memory_limit not in (None, -1), simplify=simplify, dtype=dtype is not None
        )
        _backends.refuse(module, sparse_output=sparse_output is not None)
        _backends.refuse(module, semiring=arithmetic.semiring != USUAL.semiring, strip_exponent=strip_exponent)
        network = _core.Network(equation, [checked_shape(np.shape(operand)) for operand in given])
        return _backends.run(
            module, Options(optimize=optimize, progress=progress).search(network, np.dtype("d")), given
        )
    if has_sparse:
        refuse(strip_exponent=strip_exponent, simplify=simplify, progress=progress, order=memory_order(order) == "F")
        call = SparseCall(equation, given, arithmetic, memory_limit, dtype, casting, Destination.of(out, alpha, beta))
        return call.contract(optimize, conjugated, None if sparse_output is None else bool(sparse_output))

    arrays, destination = [as_operand(operand) for operand in given], Destination.of(out, alpha, beta, progress)
    check_casting("safe" if casting is None else casting)
    asked = common_type([array.dtype for array in arrays]) if dtype is None else supported(np.dtype(dtype))
    computed = destination.result_type(arithmetic.result_type([asked]), arithmetic, casting or "same_kind")
    for at, array in enumerate(() if dtype is None and casting is None else arrays):
        check_cast(array.dtype, asked, casting or "safe", f"operand {at}")
    if dtype is not None and computed != asked:
        raise TypeError(f"the result is of the type {computed}, which cannot go with dtype={asked}")
    if (order := memory_order(order)) == "A":
        order = "F" if all(isinstance(array, np.ndarray) and array.flags.f_contiguous for array in arrays) else "C"
    limit = None if memory_limit is None else limit_in_bytes(memory_limit, [array.shape for array in arrays], computed)
    options = Options(arithmetic, limit, optimize, order, simplify, progress)
    return evaluate(equation, arrays, computed, options, destination, conjugated)


def ncon(
    tensors: Sequence[ArrayLike],
    labels: Iterable[Iterable[int]],
    order: Iterable[int] | None = None,
    forder: Iterable[int] | None = None,
    **options: Any,
) -> Any:
    """Contracts in ncon's convention: each positive label is on two equally long axes, and is summed.

    The negative labels are the result's, in the order `forder`, by default -1, -2 and so on. einloom finds the order of
    the sums, so `order` has no effect. The other arguments are those of `contract`.

    >>> import numpy as np, einloom
    >>> a = np.arange(4).reshape(2, 2)
    >>> einloom.ncon([a, a], [[-2, 1], [1, -1]]).tolist()
    [[2, 6], [3, 11]]
    """
    terms = tuple(tuple(map(operator.index, term)) for term in labels)
    equation = _from_ncon(terms, tuple(tuple(np.shape(tensor)) for tensor in tensors))
    if forder is not None:
        output = [operator.index(label) for label in forder]
        if sorted(output) != sorted(label for term in terms for label in term if label < 0):
            raise ValueError(f"forder must list each negative label once, not {output}")
        equation = equation.partition("->")[0] + "->" + "".join(f"<{label}>" for label in output)
    return contract(equation, *tensors, **options)


@functools.lru_cache(MOST_KEPT)
def _from_ncon(terms: tuple[tuple[int, ...], ...], shapes: tuple[tuple[int, ...], ...]) -> str:
    if any(abs(label) >= 2**31 for term in terms for label in term):
        raise ValueError("a label of ncon's must be smaller than 2^31")
    return _core.Network.from_ncon(terms, shapes).equation


def contract_path(
    equation: Any,
    *operands: Any,
    optimize: Any = "auto",
    memory_limit: float | str | None = None,
    shapes: bool = False,
    dtype: DTypeLike | None = None,
    progress: bool = False,
    use_blas: object = True,
) -> tuple[list[tuple[int, ...]], Any]:
    """The path that `contract` would take, and its `Plan`: among `BlockTensor`s a `BlockPlan`, and among sparse arrays a
    `SparsePlan`. With `shapes`, the operands are shapes.

    The type matters only to `memory_limit`. It is `dtype`, or else that of the operands, or with `shapes` float64.

    >>> import einloom
    >>> path, plan = einloom.contract_path("ij,jk,k->i", (2, 30), (30, 40), (40,), shapes=True)
    >>> path
    [(1, 2), (0, 1)]
    """
    equation, given, _ = split((equation, *operands), any_labels=True)
    if any(isinstance(operand, BlockTensor) for operand in given):
        blocks = plan_blocks(equation, given, optimize, memory_limit, dtype)
        return blocks.path, blocks
    if not shapes and any(map(is_sparse, given)):
        sparse = SparseCall(equation, given, memory_limit=memory_limit, dtype=dtype, casting="unsafe").plan(optimize)
        return sparse.path, sparse
    sizes = [checked_shape(operand if shapes else np.shape(operand)) for operand in given]
    if dtype is None and not shapes and memory_limit is not None:
        dtype = common_type([as_operand(operand).dtype for operand in given])
    element, network = supported(np.dtype(dtype)), _core.Network(equation, sizes)
    plan = Plan(find_plan(network, optimize, element, limit_in_bytes(memory_limit, sizes, element), progress))
    return plan.path, plan


def contract_expression(
    equation: Any,
    *shapes: Any,
    constants: Iterable[int] | None = (),
    optimize: Any = "auto",
    memory_limit: float | str | None = None,
    constant_memory: float | str = CONSTANT_MEMORY,
    semiring: str | None = None,
    strip_exponent: bool = False,
    three_products: bool = False,
    dtype: DTypeLike | None = None,
    progress: bool = False,
    use_blas: object = True,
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
    equation, given, _ = split((equation, *shapes), any_labels=True)
    if any(isinstance(operand, BlockTensor) for operand in given):
        raise TypeError(NOT_TAKEN)
    sizes, arrays = part_constants(given, constants)
    arithmetic = Arithmetic.of(semiring, strip_exponent, three_products)
    kept = kept_bytes(constant_memory, arithmetic)
    element = (
        common_type([array.dtype for array in arrays.values()])
        if dtype is None and arrays
        else supported(np.dtype(dtype))
    )
    network, limit = _core.Network(equation, sizes), limit_in_bytes(memory_limit, sizes, element)

    def search(network: _core.Network) -> _core.Plan:
        return find_plan(network, optimize, element, limit, progress)

    room = (kept if limit is None else min(kept, limit // 2)) // element.itemsize
    plan = search(network) if not arrays or is_given(optimize) else network.plan_with_constants(search, [*arrays], room)
    expression = Expression(Plan(plan), limit, arrays, kept, arithmetic)
    expression._has_default_order = is_default(optimize)
    return expression
