"""NumPy's calls."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _core
from ._arguments import check_casting, memory_order
from ._contract import contract_path
from ._core import try_einsum
from ._destination import Destination
from ._evaluate import evaluate
from ._notation import letter, split, summed_axes, tensordot_equation
from ._operands import Operand, as_operand, in_memory
from ._options import Options
from ._sparse_arrays import is_pydatas, is_sparse
from ._sparse_calls import SparseCall, as_pydata_would, refuse
from ._streams import Stream
from ._types import Array, Dtype, check_cast, common_type, has_kernels, supported

# NumPy's labels are the ASCII letters. Those beyond ASCII lift its ceiling.
NOT_A_LABEL = re.compile(r"[^A-Za-z.,> \-\x80-\U0010ffff]")
# A program may replace NumPy's functions by these.
_NUMPY_EINSUM, _NUMPY_TENSORDOT, _NUMPY_TRANSPOSE = np.einsum, np.tensordot, np.transpose
EINSUM_DEFAULTS = {"out": None, "dtype": None, "order": "K", "casting": "safe", "optimize": False}


def _overrides(*arguments: object) -> bool:
    """Whether one of them has its own versions of NumPy's functions, as arrays with units and lazy ones do."""
    usual = np.ndarray.__array_function__
    return any(getattr(type(argument), "__array_function__", usual) is not usual for argument in arguments)


def _takes_sparse(*arguments: Any) -> bool:
    """Whether some are sparse, in types that have kernels, and no other takes the call over."""
    sparse, others = [x for x in arguments if is_sparse(x)], [x for x in arguments if not is_sparse(x)]
    return bool(sparse) and not _overrides(*others) and all(has_kernels(x.dtype) for x in sparse if is_pydatas(x))


def _sparse_einsum(
    arguments: Sequence[Any],
    destination: Destination,
    dtype: DTypeLike | None,
    casting: str,
    optimize: Any,
    order: str | None,
) -> Any:
    """With one of pydata's arrays the result is always one too, as that of pydata's own `einsum` is."""
    equation, operands, _ = split(arguments, any_labels=False)
    formats = {operand.format for operand in operands if is_pydatas(operand)}
    if not formats:
        refuse(order=memory_order(order) == "F")
        return SparseCall(equation, operands, dtype=dtype, casting=casting, destination=destination).contract(
            _own(optimize)
        )
    call = SparseCall(equation, operands, dtype=dtype, casting="unsafe")
    has_axes = bool(_core.Network(equation, call.shapes).output)
    result = call.contract(_own(optimize), sparse_output=has_axes)
    return as_pydata_would(result, formats.pop() if has_axes and len(formats) == 1 else "coo")


def _sparse_tensordot(a: Any, b: Any, axes: Any) -> Any:
    """With one of pydata's arrays the result is sparse if both are, as that of pydata's own `tensordot` is."""
    call = SparseCall(tensordot_equation(np.shape(a), np.shape(b), axes), [a, b])
    formats = {operand.format for operand in (a, b) if is_pydatas(operand)}
    if formats and is_sparse(a) and is_sparse(b):
        return as_pydata_would(call.contract(), "gcxs" if formats - {"coo"} else "coo")
    result = call.contract(sparse_output=False if formats else None)
    return result if is_sparse(result) else np.asarray(result)


def einsum(
    *arguments: Any,
    out: Array | None = None,
    dtype: DTypeLike | None = None,
    order: str | None = "K",
    casting: str = "safe",
    optimize: Any = False,
) -> Any:
    """`numpy.einsum`, with any number of labels and operands.

    It always finds a good order, so `optimize` matters only if it is a path or an optimizer. Long doubles and objects
    are computed by NumPy, step by step along that order, and short floats are summed in float32. As in NumPy, an array type
    with `__array_function__` takes the call over, but SciPy's and pydata's sparse arrays are contracted here.

    >>> import numpy as np, einloom
    >>> a = np.arange(4).reshape(2, 2)
    >>> einloom.einsum("ij,jk,k", a, a, [1, 10])
    array([ 32, 116])
    >>> einloom.einsum(a, [0, 0], [0])
    array([0, 3])
    """
    if dtype is None and order == "K" and casting == "safe":
        result = try_einsum(arguments, out, optimize)
        if result is not None:
            return result

    if _takes_sparse(*arguments, out) and not (out is not None and any(map(is_pydatas, arguments))):
        return _sparse_einsum(arguments, Destination.of(out), dtype, casting, optimize, order)
    if _overrides(*arguments, out):
        options = {"out": out, "dtype": dtype, "order": order, "casting": casting, "optimize": optimize}
        # Such a type may not know every option, so it gets only those that the caller has set.
        is_default = {
            name: isinstance(options[name], type(value)) and options[name] == value
            for name, value in EINSUM_DEFAULTS.items()
        }
        return _NUMPY_EINSUM(*arguments, **{name: value for name, value in options.items() if not is_default[name]})

    destination, order, dtype = Destination.of(out), memory_order(order), None if dtype is None else np.dtype(dtype)
    check_casting(casting)
    equation, operands = _read(arguments)
    arrays = [in_memory(operand) for operand in operands]
    if len(arrays) == 1 and out is None and (view := _core.view(equation, arrays[0])) is not None:
        return view if view.ndim else view[()]

    # An optimizing NumPy casts to `out` without a check.
    computed = _computed_type(arrays, None if optimize else out, dtype, casting)
    if order == "A":
        terms = _core.Network(equation, [array.shape for array in arrays]).inputs
        order = "F" if all(map(_is_column_major, terms, arrays)) else "C"
    return evaluate(equation, arrays, computed, Options(optimize=_own(optimize), order=order), destination)


def einsum_path(*arguments: Any, optimize: Any = "greedy") -> tuple[list[Any], str]:
    """`numpy.einsum_path`: the path that `einsum` takes, for its or NumPy's `optimize=`, and a table of its steps.

    >>> import numpy as np, einloom
    >>> einloom.einsum_path("ij,jk,k->i", np.ones((2, 30)), np.ones((30, 40)), np.ones(40))[0]
    ['einsum_path', (1, 2), (0, 1)]
    """
    if any(map(is_sparse, arguments)):
        equation, given, _ = split(arguments, any_labels=False)
    else:
        equation, operands = _read(arguments)
        given = [operand.array if isinstance(operand, Stream) else operand for operand in operands]
    path, plan = contract_path(equation, *given, optimize=_own(optimize))
    return ["einsum_path", *path], repr(plan)


def _is_column_major(term: list[int], array: Array) -> bool:
    """NumPy asks this of an operand once it has taken its diagonals."""
    view = _core.view(f"{''.join(map(letter, term))}->{''.join(map(letter, dict.fromkeys(term)))}", array)
    return (array if view is None else view).flags.f_contiguous


def _own(optimize: Any) -> Any:
    """NumPy's methods, with or without its limit on the path, all stand for einloom's own."""
    is_limited = isinstance(optimize, (tuple, list)) and len(optimize) == 2 and isinstance(optimize[1], (int, float))
    name = optimize[0] if is_limited else optimize
    return None if isinstance(name, str) and name in ("greedy", "optimal") else optimize


def _read(arguments: Sequence[Any]) -> tuple[str, list[Operand]]:
    """The equation and the operands. It refuses what only einloom's own notation allows."""
    equation, operands, labels = split(arguments, any_labels=False)
    arrays = [as_operand(operand) for operand in operands]
    if not labels and (found := NOT_A_LABEL.search(equation)):
        raise ValueError(f"{found[0]!r} at position {found.start()} of the equation is not a letter")
    inputs, arrow, output = equation.partition("->")
    if arrow and "..." in inputs and "..." not in output:
        names = _core.Network(equation, [array.shape for array in arrays]).names
        if any(name.startswith("...") for name in names):
            raise ValueError("the operands have axes under an ellipsis, so the output needs one too")
    return equation, arrays


def _computed_type(arrays: Sequence[Array], out: Array | None, dtype: Dtype | None, casting: str) -> Dtype:
    """As in NumPy, `out` takes part in promotion, and must allow casts both ways since it is added to."""
    given = [*arrays] if out is None else [*arrays, out]
    computed = common_type([array.dtype for array in given]) if dtype is None else supported(dtype)
    for at, array in enumerate(given):
        check_cast(array.dtype, computed, casting, f"operand {at}" if at < len(arrays) else "out")
    if out is not None:
        check_cast(computed, out.dtype, casting, "the result")
    return computed


def tensordot(a: ArrayLike, b: ArrayLike, axes: Any = 2) -> Array:
    """`numpy.tensordot`: sums the last `axes` of `a` with the first of `b`, or the axes in two lists with each other.

    >>> import numpy as np, einloom
    >>> a = np.arange(4).reshape(2, 2)
    >>> einloom.tensordot(a, a, ([0], [1]))
    array([[ 2,  6],
           [ 3, 11]])
    """
    if type(a) is not np.ndarray or type(b) is not np.ndarray:
        if _takes_sparse(a, b):
            return _sparse_tensordot(a, b, axes)  # type: ignore[no-any-return]
        if _overrides(a, b):
            return _NUMPY_TENSORDOT(a, b, axes)  # type: ignore[arg-type]
        a, b = np.asarray(a), np.asarray(b)
    left, right = summed_axes(axes)
    result = _core.tensordot(a, b, left, right)
    if result is not None:
        return result

    equation, dtype = tensordot_equation(a.shape, b.shape, (left, right)), common_type([a.dtype, b.dtype])
    out = None if a.ndim + b.ndim > 2 * len(left) else np.empty((), dtype)
    return np.asarray(evaluate(equation, [a, b], dtype, Options(), Destination.of(out)))


def transpose(a: ArrayLike, axes: Sequence[int] | None = None) -> Array:
    """`numpy.transpose`: a view with the axes in another order, by default reversed.

    >>> import numpy as np, einloom
    >>> einloom.transpose(np.zeros((2, 3, 4)), (1, 2, 0)).shape
    (3, 4, 2)
    """
    return _NUMPY_TRANSPOSE(a if _overrides(a) or is_sparse(a) else np.asanyarray(a), axes)
