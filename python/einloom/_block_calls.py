"""Converts the calls that have block-sparse operands."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from . import _core
from ._arguments import check_casting, limit_in_bytes
from ._blocks import BlockTensor, Place
from ._destination import check_factors
from ._operands import as_operand, copied, in_memory
from ._optimize import find_plan, is_default
from ._options import Options
from ._plan import Plan, whole
from ._types import Array, Dtype, check_cast, common_type, with_factors


class Operands(NamedTuple):
    operands: list[_core.Blocks | Array]
    conjugate: Sequence[int]
    dtype: Dtype


class Target(NamedTuple):
    sections: list[list[int]]
    places: list[Place]
    arrays: list[Array]
    alpha: Array
    beta: Array


def _given(operands: Sequence[Any]) -> list[BlockTensor | Array]:
    return [operand if isinstance(operand, BlockTensor) else in_memory(as_operand(operand)) for operand in operands]


def _type(operands: Sequence[BlockTensor | Array], dtype: DTypeLike | None) -> Dtype:
    return common_type([operand.dtype for operand in operands]) if dtype is None else np.dtype(dtype)


def _copy(tensor: BlockTensor, dtype: Dtype) -> BlockTensor:
    blocks = {place: block.astype(dtype) for place, block in tensor.blocks.items()}
    return BlockTensor(tensor.sections, blocks, dtype=dtype)


def _converted(operands: Sequence[BlockTensor | Array], dtype: Dtype, conjugate: Sequence[int] = ()) -> Operands:
    def converted(operand: BlockTensor | Array) -> _core.Blocks | Array:
        if not isinstance(operand, BlockTensor):
            return copied(operand, dtype)
        return (operand if operand.dtype == dtype else _copy(operand, dtype))._core_blocks

    return Operands([converted(operand) for operand in operands], conjugate, dtype)


def _options(
    equation: str,
    operands: Sequence[BlockTensor | Array],
    dtype: Dtype,
    optimize: Any,
    memory_limit: float | str | None,
) -> _core.Options:
    """A search sees the dense shapes, so it is not told of the limit, for which it would slice."""
    shapes = [operand.shape for operand in operands]
    limit = limit_in_bytes(memory_limit, shapes, dtype)
    if limit is not None:
        others = (x.blocks.values() if isinstance(x, BlockTensor) else [x] for x in operands if x.dtype != dtype)
        copies = sum(block.size for blocks in others for block in blocks) * dtype.itemsize
        if copies > limit:
            raise MemoryError(
                f"among BlockTensors, operands of another type than {dtype} are copied: {copies} bytes pass the limit"
            )
        limit -= copies
    if is_default(optimize):
        return Options(memory_limit=limit).converted(dtype)
    if isinstance(optimize, BlockPlan):
        optimize = optimize.path
    if not isinstance(optimize, Plan):
        optimize = Plan(find_plan(_core.Network(equation, shapes), optimize, dtype, None, False))
    return Options(memory_limit=limit, optimize=optimize).converted(dtype, equation)


def contract_blocks(
    equation: str,
    given: Sequence[Any],
    conjugate: Sequence[int],
    *,
    out: Any,
    alpha: complex,
    beta: complex,
    optimize: Any,
    memory_limit: float | str | None,
    dtype: DTypeLike | None,
    casting: str | None,
    lacked: Mapping[str, object],
) -> BlockTensor:
    """`lacked` says, for each argument of `contract` that blocks lack, whether it was used."""
    for name, is_used in lacked.items():
        if is_used:
            raise ValueError(f"{name}= cannot go with a BlockTensor: use its to_dense()")
    if out is not None and not isinstance(out, BlockTensor):
        raise TypeError(f"among BlockTensors out must be one too, not {type(out).__name__}")
    check_factors(np.asarray(alpha), np.asarray(beta), out is not None)
    operands = _given(given)
    check_casting(casting or "safe")
    asked = _type(operands, dtype)
    for at, operand in enumerate(operands):
        check_cast(operand.dtype, asked, casting or "safe", f"operand {at}")
    computed = with_factors(asked, [alpha, beta])
    if dtype is not None and computed != asked:
        raise TypeError(f"the result is of the type {computed}, which cannot go with dtype={asked}")
    options = _options(equation, operands, computed, optimize, memory_limit)
    converted = _converted(operands, computed, conjugate)
    if out is not None:
        check_cast(computed, out.dtype, casting or "same_kind", "the result")
        if not all(block.flags.writeable for block in out.blocks.values()):
            raise ValueError("a block of out is read-only")
        if _core.accumulate_blocks(equation, converted, options, _target(out, alpha, beta, computed)):
            return out
    result = BlockTensor._owning(_core.contract_blocks(equation, converted, options))
    if out is not None:
        return _added(result, out, alpha, beta)
    for block in result.blocks.values() if alpha != 1 else ():
        block *= alpha
    return result


def _target(out: BlockTensor, alpha: complex, beta: complex, dtype: Dtype) -> Target:
    factors = (np.array(factor).astype(dtype) for factor in (alpha, beta))
    return Target(out.sections, list(out.blocks), list(out.blocks.values()), *factors)


def _added(result: BlockTensor, out: BlockTensor, alpha: complex, beta: complex) -> BlockTensor:
    """Adds to a copy of an `out` that has another type or may share memory, and copies that back."""
    dtype = np.result_type(result.dtype, out.dtype)
    copy = _copy(out, dtype)
    options = Options().converted(dtype)
    _core.accumulate_blocks("...->...", _converted([result], dtype), options, _target(copy, alpha, beta, dtype))
    for place, block in out.blocks.items():
        np.copyto(block, copy.blocks[place], casting="unsafe")
    return out


class BlockPlan:
    """What `contract_path` gives among `BlockTensor`s. It prints as a table, and as `optimize=` stands for its path.

    >>> import numpy as np, einloom
    >>> a = einloom.BlockTensor([[2, 1], [2, 1]], {(0, 0): np.eye(2), (1, 1): np.eye(1)})
    >>> path, plan = einloom.contract_path("ij,jk->ik", a, a)
    >>> plan.products, plan.multiplications
    (2, 9)
    """

    def __init__(self, inner: _core.BlockPlan, dtype: Dtype) -> None:
        self._plan, self._dtype = inner, dtype

    @property
    def path(self) -> list[tuple[int, ...]]:
        """The order, in NumPy's form."""
        return [tuple(step) for step in self._plan.path()]

    @property
    def products(self) -> int:
        """The products of two blocks in all steps."""
        return self._plan.products()

    @property
    def multiplications(self) -> int | float:
        """The multiplications in those products."""
        return whole(self._plan.multiplications())

    @property
    def working_memory(self) -> int:
        """The most bytes that a run takes, apart from the operands and the result."""
        return self._plan.working_memory()

    def profile(self, *operands: Any) -> str:
        """Runs it on operands with the blocks that it was made for. The table has predicted beside measured time."""
        return self._plan.profile(_converted(_given(operands), self._dtype))

    def __repr__(self) -> str:
        return self._plan.table()


def plan_blocks(
    equation: str, given: Sequence[Any], optimize: Any, memory_limit: float | str | None, dtype: DTypeLike | None
) -> BlockPlan:
    operands = _given(given)
    computed = _type(operands, dtype)
    options = _options(equation, operands, computed, optimize, memory_limit)
    return BlockPlan(_core.plan_blocks(equation, _converted(operands, computed), options), computed)
