"""Converts the calls that have sparse operands."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from . import _core
from ._arguments import check_casting, limit_in_bytes
from ._arithmetic import USUAL, Arithmetic, computed_type
from ._destination import Destination
from ._operands import Operand, as_operand, convert, stored
from ._optimize import find_plan, is_default, is_given
from ._options import Options
from ._plan import whole
from ._sparse_arrays import Parts, Structure, as_it_lies, is_pydatas, is_sparse, of_result, put_together, take_apart
from ._types import Array, Dtype, check_cast, common_type, has_kernels, is_read_as, is_short_float, supported

# The empty sum of each semiring where that is not 0.
EMPTY_SUMS = {"max-plus": -math.inf, "min-plus": math.inf, "log-sum-exp": -math.inf}
PLAIN = _core.Options(USUAL, None, None, "C", None)


class Operands(NamedTuple):
    numbers: list[Operand]
    structures: list[Structure | None]
    conjugate: Sequence[int]
    dtype: Dtype


class SparseCall:
    """A call's operands, taken apart and in types that the library reads."""

    def __init__(
        self,
        equation: str,
        given: Sequence[Any],
        arithmetic: Arithmetic = USUAL,
        memory_limit: float | str | None = None,
        dtype: DTypeLike | None = None,
        casting: str | None = None,
        destination: Destination | None = None,
    ) -> None:
        self.equation, self.arithmetic, self.destination = equation, arithmetic, destination or Destination()
        self.sparse, self.absent = [x for x in given if is_sparse(x)], EMPTY_SUMS.get(arithmetic.semiring, 0.0)
        parts = [take_apart(x, f"operand {at}", self.absent) if is_sparse(x) else None for at, x in enumerate(given)]
        self.structures = [None if own is None else own.structure for own in parts]
        self.numbers = [as_operand(x) if own is None else own.values for x, own in zip(given, parts, strict=True)]
        self.shapes = [(own or x).shape for x, own in zip(self.numbers, self.structures, strict=True)]

        check_casting(casting or "safe")
        asked = common_type([x.dtype for x in self.numbers]) if dtype is None else supported(np.dtype(dtype))
        for at, numbers in enumerate(self.numbers):
            check_cast(numbers.dtype, asked, casting or "safe", f"operand {at}")
        self.dtype = self.destination.result_type(arithmetic.result_type([asked]), arithmetic, casting or "same_kind")
        if not has_kernels(self.dtype):
            raise TypeError(f"the data type {self.dtype} cannot be contracted among sparse operands")
        if dtype is not None and self.dtype != asked:
            raise TypeError(f"the result is of the type {self.dtype}, which cannot go with dtype={asked}")
        # The library has no sparse steps on short floats.
        self.computed = computed_type(self.dtype, True)
        self.limit = limit_in_bytes(memory_limit, [x.shape for x in self.numbers], self.computed)
        self.charge(
            sum(_new_bytes(x, own) for x, own in zip(given, parts, strict=True) if own and self.limit is not None)
        )

    def charge(self, size: int) -> None:
        """Takes so many bytes of copies off the memory limit."""
        if self.limit is not None:
            if size > self.limit:
                raise MemoryError(f"among sparse operands this call copies {size} bytes, which pass the memory limit")
            self.limit -= size

    def operands(self, conjugate: Sequence[int] = (), merges: bool = True) -> Operands:
        """If it `merges`, entries at one place are summed in their own type wherever the call's would give another sum."""
        numbers, structures = convert(self.numbers, self.dtype, self.computed, self.limit), self.structures.copy()
        for at, (structure, values) in enumerate(zip(self.structures, self.numbers, strict=True)):
            if structure is not None and isinstance(values, np.ndarray) and values.dtype != self.computed:
                is_narrow = values.dtype.kind in "biu" and values.itemsize < 8
                if (
                    merges
                    and structure.shape
                    and (is_narrow or self.dtype.kind == "b")
                    and not is_short_float(values.dtype)
                ):
                    structures[at], values = self._merged(Parts(structure, values), at)
                is_read = (
                    is_read_as(values.dtype, self.computed) and values.flags.aligned and self.dtype == self.computed
                )
                self.charge(0 if is_read else values.size * self.computed.itemsize)
                numbers[at] = values if is_read else values.astype(self.dtype).astype(self.computed, copy=False)
        return Operands(numbers, structures, conjugate, self.computed)

    def _merged(self, parts: Parts, position: int) -> Parts:
        dtype = supported(parts.values.dtype)
        alone = Operands(convert([parts.values], dtype, dtype, None), [parts.structure], (), dtype)
        try:
            merged = of_result(*_core.contract_sparse("...->...", alone, self.options(USUAL, None), True))
        except ValueError as error:
            raise ValueError(str(error).replace("operand 0", f"operand {position}")) from None
        if len(merged.values) == len(parts.values):
            return parts
        self.charge(sum(array.nbytes for array in [merged.values, *merged.structure.lists]))
        return merged

    def options(self, arithmetic: Arithmetic, optimize: Any) -> _core.Options:
        """A search sees dense shapes, so it is not told of the limit, for which it would slice."""
        if is_default(optimize):
            return Options(arithmetic, self.limit).converted(self.computed)
        search = functools.partial(find_plan, dtype=self.computed, memory_limit=None, progress=False)
        optimize = optimize.path if isinstance(optimize, SparsePlan) else optimize
        if is_given(optimize):
            return _core.Options(
                arithmetic, self.limit, search(_core.Network(self.equation, self.shapes), optimize), "C", None
            )
        return _core.Options(arithmetic, self.limit, functools.partial(search, optimize=optimize), "C", None)

    def returned(self, result: Any, alpha: complex = 1) -> Any:
        """One of the library's results, in the call's type and as the operands' library has it."""
        if not isinstance(result, tuple):
            return result.astype(self.dtype, copy=False)
        structure, values = of_result(*result)
        if alpha != 1:
            values *= np.array(alpha).astype(values.dtype)
        return put_together(Parts(structure, values.astype(self.dtype, copy=False)), self.sparse, self.absent)

    def contract(self, optimize: Any = None, conjugate: Sequence[int] = (), sparse_output: bool | None = None) -> Any:
        destination = self.destination
        if destination.out:
            if sparse_output:
                raise ValueError("out= is a dense array, so it cannot go with sparse_output=True")
            # The result is made whole before it goes there.
            sparse_output = False
            self.charge(math.prod(destination.out[0].shape) * self.computed.itemsize)
        operands = self.operands(conjugate)
        result = _core.contract_sparse(self.equation, operands, self.options(self.arithmetic, optimize), sparse_output)
        if isinstance(result, tuple) or not (destination.out or destination.has_factors):
            return self.returned(result, destination.alpha)
        return destination.fill(lambda _: [np.asarray(result)], [], self.dtype, self.computed, self.arithmetic)[0]

    def gradients(self, count: int, wrt: list[int], optimize: Any) -> tuple[Any, list[Any]]:
        """The equation has terms for the first `count` arrays. A gradient by a sparse one has that one's entries."""
        self.shapes, operands = self.shapes[:count], self.operands(merges=False)
        options = self.options(self.arithmetic, optimize)
        value, gradients = _core.gradients_sparse(self.equation, operands, count, wrt, options)
        arrays = iter(self.sparse)
        sparse = {at: next(arrays) for at, structure in enumerate(self.structures) if structure is not None}

        def like_operand(at: int, gradient: Array) -> Any:
            if (structure := self.structures[at]) is None:
                return self.returned(gradient)
            copy = structure._replace(lists=[each.copy() for each in structure.lists])
            return put_together(Parts(copy, self.returned(gradient)), [sparse[at]], 0)

        return self.returned(value), [like_operand(at, gradient) for at, gradient in zip(wrt, gradients, strict=True)]

    def plan(self, optimize: Any, sparse_output: bool | None = None) -> SparsePlan:
        operands = self.operands()
        return SparsePlan(
            _core.plan_sparse(self.equation, operands, self.options(self.arithmetic, optimize), sparse_output)
        )


def try_plain(equation: Any, given: Sequence[Any]) -> Any:
    """`contract` without options, on SciPy's matrices and NumPy's arrays of one type. It is `None` for anything else, and for
    what the library refuses. The general conversion takes longer than a small contraction does."""
    structures = [None if type(x) is np.ndarray else as_it_lies(x) for x in given]
    if not any(structures) or not all(own or type(x) is np.ndarray for x, own in zip(given, structures, strict=True)):
        return None
    numbers = [x.data if own else x for x, own in zip(given, structures, strict=True)]
    dtype = numbers[0].dtype
    if any(x.dtype != dtype for x in numbers):
        return None
    try:
        result = _core.contract_sparse(equation, Operands(numbers, structures, (), dtype), PLAIN, None)
    except (TypeError, ValueError):
        return None
    return put_together(of_result(*result), [*compress(given, structures)], 0) if isinstance(result, tuple) else result


def _new_bytes(array: Any, parts: Parts) -> int:
    """The bytes of an array's parts that are not its own."""
    own = [getattr(array, name, ()) for name in ("data", "indices", "indptr", "coords")]
    own = [
        each for some in own for each in (some if isinstance(some, tuple) else [some]) if isinstance(each, np.ndarray)
    ]
    new = [
        part for part in [parts.values, *parts.structure.lists] if not any(np.may_share_memory(part, x) for x in own)
    ]
    return sum(stored(part).nbytes for part in new)


def refuse(**are_asked: object) -> None:
    """Refuses the first of these arguments that is asked for."""
    for name, is_asked in are_asked.items():
        if is_asked:
            raise ValueError(f"{name}= cannot go with sparse operands")


def as_pydata_would(result: Any, format: str) -> Any:
    """A result in one of pydata's formats, even if it is a number."""
    return (result if is_pydatas(result) else sys.modules["sparse"].COO.from_numpy(np.asarray(result))).asformat(format)


class SparsePlan:
    """What `contract_path` gives among sparse operands. It prints as a table, and as `optimize=` stands for its path.

    >>> import einloom, numpy as np, scipy.sparse
    >>> mask, factor = scipy.sparse.eye_array(1000, format="csr"), np.ones((1000, 8))
    >>> path, plan = einloom.contract_path("ir,jr,ij->ij", factor, factor, mask)
    >>> plan.multiplications, plan.largest_intermediate
    (16000, 1000)
    """

    def __init__(self, inner: _core.SparsePlan) -> None:
        self._plan = inner

    @property
    def path(self) -> list[tuple[int, ...]]:
        """The order, in NumPy's form. A step on more than two tensors is several pairs there."""
        return [tuple(step) for step in self._plan.path()]

    @property
    def multiplications(self) -> int | float:
        """The estimated multiplications of all steps."""
        return whole(self._plan.multiplications())

    @property
    def largest_intermediate(self) -> int | float:
        """The most numbers that the result of any step is estimated to store."""
        return whole(self._plan.largest_intermediate())

    def __repr__(self) -> str:
        return self._plan.table()
