"""One contraction of converted arguments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _core, _stepwise
from ._destination import Delivery, Destination
from ._operands import NUMPY_TYPES, Array, Dtype, convert
from ._options import Options

NEW = Destination()


def evaluate(
    equation: str,
    arrays: Sequence[Array],
    dtype: Dtype,
    options: Options,
    destination: Destination = NEW,
    conjugate: Sequence[int] = (),
) -> Any:
    """Contracts for a result of `dtype`. Casting has been checked."""
    arithmetic = options.arithmetic

    def run(delivery: Delivery | None) -> list[Any]:
        if dtype.char in NUMPY_TYPES:
            given = [np.asarray(np.conjugate(x), dtype) if at in conjugate else x for at, x in enumerate(arrays)]
            return [_without_kernels(equation, convert(given, dtype), dtype, options)]
        arithmetic.warn_if_rounded(arrays)
        given, converted = arithmetic.convert(arrays, dtype, may_mix=True), options.converted(dtype, equation, arrays)
        return _core.contract(equation, given, conjugate if dtype.kind == "c" else (), converted, delivery)

    return destination.fill(run, dtype, arithmetic)[0]


def _without_kernels(equation: str, arrays: Sequence[Array], dtype: Dtype, options: Options) -> Array:
    """The library contracts Python's integers exactly. Any other object, and long doubles, are left to NumPy."""
    converted, found = options.converted(dtype, equation, arrays), None
    if dtype.char == "O":
        found = _core.contract_exact(equation, [(array.shape, array.ravel().tolist()) for array in arrays], converted)
    if found is None:
        result = _stepwise.by_numpy(options.search(_core.Network(equation, [x.shape for x in arrays]), dtype), arrays)
    else:
        shape, elements = found
        result = np.array(elements, object).reshape(shape)
    return np.asarray(result, order="F" if options.order == "F" else None)
