"""An index for every label: the best, or at random."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _core
from ._arguments import limit_in_bytes
from ._arithmetic import Arithmetic
from ._notation import split
from ._operands import as_operand, convert_whole, copied, in_memory
from ._options import Options
from ._types import Array, is_short_float, with_kernels


class _Walk:
    """The arguments of a call that walks back through a contraction, for the library."""

    def __init__(
        self,
        call: str,
        arguments: Sequence[Any],
        *,
        semiring: str | None,
        optimize: Any,
        memory_limit: float | str | None,
        simplify: bool | None,
    ) -> None:
        self.equation, given, self._labels = split(arguments, any_labels=True)
        arithmetic, arrays = Arithmetic.of(semiring, False), [as_operand(operand) for operand in given]
        self.dtype = with_kernels(arithmetic.result_type([array.dtype for array in arrays]))
        if self.dtype.kind == "c":
            raise TypeError(f"{call} takes no complex numbers")
        arithmetic.warn_if_rounded(arrays)
        if self.dtype.kind == "b":
            arrays = [x if x.dtype == self.dtype else copied(in_memory(x), self.dtype) for x in arrays]
        elif self.dtype.kind in "iu":
            self.dtype = np.dtype("d")
        limit = limit_in_bytes(memory_limit, [array.shape for array in arrays], self.dtype)
        # The library walks only in float32 and float64.
        self.computed = np.dtype("f") if self.dtype.kind == "b" or is_short_float(self.dtype) else self.dtype
        options = Options(arithmetic, limit, optimize, simplify=simplify)
        self.options = options.converted(self.computed, self.equation, arrays)
        self.operands = convert_whole(arrays, self.computed, self.computed, limit, call)

    def by_label(self, names: Sequence[str], indices: Array, shape: Sequence[int]) -> dict[Any, Any]:
        """Each of the caller's labels with its indices in this shape, or without axes, as an `int`."""
        rows = indices.view(np.intp).reshape(len(names), *shape)
        # An axis that stretches has a label of its own, such as "j@0".
        return {
            self._labels.get(name, name): row
            for name, row in zip(names, rows if shape else rows.tolist(), strict=True)
            if name in self._labels or "@" not in name[1:]
        }


def best_assignment(
    equation: Any,
    *operands: Any,
    optimize: Any = "auto",
    memory_limit: float | str | None = None,
    semiring: str = "max-plus",
    simplify: bool | None = None,
) -> tuple[Any, dict[Any, Any]]:
    """The largest sum of one element of each operand, and an index for every label that attains it.

    Of several optima it gives one whole. With output labels there is an optimum for each element of the output, and
    each label has an array of that shape. `semiring` may be "min-plus" or "max-product" too. It takes label lists and
    the other arguments as `contract` does.

    >>> import einloom
    >>> value, indices = einloom.best_assignment("i,ij->", [0, 4], [[5, 0], [2, 3]])
    >>> float(value), indices
    (7.0, {'i': 1, 'j': 1})
    >>> einloom.best_assignment("ij->i", [[5, 0], [2, 3]])
    (array([5., 3.]), {'i': array([0, 1]), 'j': array([0, 1])})
    """
    walk = _Walk(
        "best_assignment",
        (equation, *operands),
        semiring=semiring,
        optimize=optimize,
        memory_limit=memory_limit,
        simplify=simplify,
    )
    values, (names, indices) = _core.best_assignment(walk.equation, walk.operands, walk.computed, walk.options)
    return values.astype(walk.dtype, copy=False), walk.by_label(names, indices, values.shape)


def sample(
    equation: Any,
    *operands: Any,
    size: int,
    seed: Any = None,
    semiring: str | None = None,
    optimize: Any = "auto",
    memory_limit: float | str | None = None,
    simplify: bool | None = None,
) -> dict[Any, Array]:
    """`size` independent assignments of every label, each as likely as its term of the sum, as `{label: indices}`.

    The operands are weights, or with `semiring="log-sum-exp"` their logarithms. The samples are exact even where the sum
    is far past the range of floats. A negative weight is refused, and so is a total of zero. Output labels are drawn
    like the others.

    `seed` is anything that `numpy.random.default_rng` takes, a generator too. The same seed gives the same samples for
    the same call on the same machine. It takes label lists and the other arguments as `contract` does.

    >>> import einloom
    >>> days = einloom.sample("r,rw->", [0.8, 0.2], [[0.9, 0.1], [0, 1]], size=100_000, seed=0)
    >>> round(float(days["r"][days["w"] == 1].mean()), 1)
    0.7
    """
    if not 0 <= (size := operator.index(size)) < 2**63:
        raise ValueError(f"size must be a number of samples, not {size}")
    walk = _Walk(
        "sample",
        (equation, *operands),
        semiring=semiring,
        optimize=optimize,
        memory_limit=memory_limit,
        simplify=simplify,
    )
    own_seed = int(np.random.default_rng(seed).integers(2**64, dtype=np.uint64))
    names, indices = _core.sample(walk.equation, walk.operands, walk.computed, size, own_seed, walk.options)
    return walk.by_label(names, indices, [size])
