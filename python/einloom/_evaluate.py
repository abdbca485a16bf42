"""One contraction of converted arguments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _core, _stepwise
from ._arithmetic import computed_type
from ._destination import Delivery, Destination
from ._operands import Operand, convert, copied, in_memory
from ._optimize import is_default
from ._options import Options
from ._streams import Stream
from ._types import NUMPY_TYPES, Array, Dtype

NEW = Destination()
WORD = np.dtype(np.int64)


def evaluate(
    equation: str,
    operands: Sequence[Operand],
    dtype: Dtype,
    options: Options,
    destination: Destination = NEW,
    conjugate: Sequence[int] = (),
) -> Any:
    """Contracts for a result of `dtype`. Casting has been checked."""
    arithmetic, limit = options.arithmetic, options.memory_limit
    computed = computed_type(dtype, destination.has_factors)
    if dtype.char in NUMPY_TYPES:
        arrays = [in_memory(operand) for operand in operands]
        result = _without_kernels(equation, arrays, dtype, options, conjugate)
        return destination.fill(lambda _: [result], (), dtype, dtype, arithmetic)[0]

    arithmetic.warn_if_rounded(operands)
    given, by_blocks = convert(operands, dtype, computed, limit), destination.takes_blocks(computed, limit)
    # The search that shows a bar does not know of streams.
    if options.progress and is_default(options.optimize) and (by_blocks or any(isinstance(x, Stream) for x in given)):
        options = options._replace(progress=False)

    def run(delivery: Delivery | None) -> list[Any]:
        converted, conjugated = options.converted(dtype, equation, operands), conjugate if dtype.kind == "c" else ()
        return _core.contract(equation, given, computed, conjugated, converted, delivery)

    return destination.fill(run, given, dtype, computed, arithmetic, by_blocks)[0]


def _has_words(array: Array) -> bool:
    """Whether it holds only integers of 64 bits."""
    if array.dtype.char != "O":
        return array.dtype.kind in "iu" and np.can_cast(array.dtype, WORD)
    least, most = np.iinfo(WORD).min, np.iinfo(WORD).max
    return all(type(number) is int and least <= number <= most for number in array.flat)


def _without_kernels(
    equation: str, arrays: Sequence[Array], dtype: Dtype, options: Options, conjugate: Sequence[int]
) -> Array:
    """The library contracts Python's integers exactly. Any other object, and long doubles, are left to NumPy."""
    converted, limit = options.converted(dtype, equation, arrays), options.memory_limit
    found: tuple[list[int], list[int]] | None = None
    if dtype.char == "O" and limit is not None and all(map(_has_words, arrays)):
        found = _core.contract_exact_words(equation, convert(arrays, WORD, WORD, limit), WORD, converted)
    else:
        given = (np.asarray(np.conjugate(x), dtype) if at in conjugate else x for at, x in enumerate(arrays))
        arrays = [copied(array, dtype) for array in given]
        if dtype.char == "O":
            found = _core.contract_exact(equation, [(x.shape, x.ravel().tolist()) for x in arrays], converted)
    if found is None:
        result = _stepwise.by_numpy(options.search(_core.Network(equation, [x.shape for x in arrays]), dtype), arrays)
    else:
        shape, elements = found
        result = np.array(elements, object).reshape(shape)
    return np.asarray(result, order="F" if options.order == "F" else None)
