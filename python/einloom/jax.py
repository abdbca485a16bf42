"""JAX's `einsum` as one native call, under every transform. It is also the backend "einloom.jax".

>>> import jax, jax.numpy as jnp, einloom.jax
>>> square = jax.jit(lambda x: einloom.jax.einsum("i,i->", x, x))
>>> jax.grad(square)(jnp.array([1.0, 2.0]))
Array([2., 4.], dtype=float32)
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from . import _autoray, _jax_primitives
from ._call import Call, cached, checked_semiring
from ._notation import split, tensordot_equation
from ._types import KERNEL_TYPES, Dtype

__all__ = ["einsum", "tensordot", "transpose"]

if not TYPE_CHECKING:
    __getattr__ = _autoray.functions_of("jax", __name__)


@cached
def _call(
    optimize: Any, equation: str, shapes: Any, itemsize: int, memory_limit: Any, precision: Any, semiring: Any
) -> Call:
    call = Call.of(equation, shapes, itemsize, optimize, memory_limit)
    return dataclasses.replace(call, precision=precision, semiring=semiring)


def _array(operand: Any, at: int) -> Any:
    if isinstance(operand, jax.Array):
        return operand
    if not isinstance(operand, (np.ndarray, np.generic, int, float, complex)) and not hasattr(operand, "__jax_array__"):
        raise TypeError(f"operand {at} must be an array or a number, not {type(operand).__name__}")
    return jnp.asarray(operand)


def _has_kernels(dtype: Dtype) -> bool:
    """Some of JAX's own types have the letters of NumPy's."""
    return dtype.isbuiltin == 1 and dtype.char in KERNEL_TYPES


def _float_for(semiring: str, dtype: Dtype) -> Dtype:
    """The type that numbers of this one have in a semiring."""
    if jnp.issubdtype(dtype, jnp.complexfloating):
        raise TypeError(f"the {semiring} semiring has no complex numbers")
    return dtype if jnp.issubdtype(dtype, jnp.floating) else np.dtype(jax.dtypes.canonicalize_dtype(float))


def _converted(operand: Any, dtype: Dtype, is_weak: bool) -> Any:
    if operand.dtype == dtype and operand.weak_type == is_weak:
        return operand
    # Only promotion with one of Python's numbers gives a weak type.
    return operand * np.ones((), dtype).item() if is_weak else jax.lax.convert_element_type(operand, dtype)


def _varying_alike(operands: list[Any]) -> list[Any]:
    """Inside `shard_map`, all inputs of a primitive must vary along the same axes of the mesh."""
    varying = [jax.typeof(operand).manual_axis_type.varying for operand in operands]
    missing = [tuple(frozenset().union(*varying) - own) for own in varying]
    return [jax.lax.pcast(x, axes, to="varying") if axes else x for x, axes in zip(operands, missing, strict=True)]


def einsum(
    *arguments: Any,
    out: None = None,
    optimize: Any = "auto",
    memory_limit: float | str | None = None,
    precision: Any = None,
    preferred_element_type: Any = None,
    semiring: str | None = None,
) -> jax.Array:
    """`jax.numpy.einsum` on einloom's kernels. `optimize` and `memory_limit` are those of `einloom.contract`.

    On other devices than the CPU, and on types without kernels such as `bfloat16`, JAX runs each step of einloom's
    order. Only there does `precision` matter.

    `semiring` may be "log-sum-exp", whose gradients are the marginals, or "max-plus" or "min-plus", whose gradients mark
    a best assignment. Integers then count as floats.

    >>> import jax.numpy as jnp, einloom.jax
    >>> einloom.jax.einsum("ij,j->i", jnp.eye(2), jnp.array([3.0, 4.0]))
    Array([3., 4.], dtype=float32)
    """
    if out is not None:
        raise NotImplementedError("JAX's arrays cannot be written to, so there is no out=")
    equation, given, _ = split(arguments, any_labels=False)
    if not given:
        raise ValueError("there must be at least one operand")
    operands = [_array(operand, at) for at, operand in enumerate(given)]
    dtype, is_weak = jax.dtypes.result_type(*operands, return_weak_type_flag=True)
    shapes = tuple(operand.shape for operand in operands)
    precision = tuple(precision) if isinstance(precision, list) else precision
    asked = None if preferred_element_type is None else jax.dtypes.canonicalize_dtype(preferred_element_type)
    is_sharded = any(any(jax.typeof(operand).sharding.spec) for operand in operands)
    if semiring := checked_semiring(semiring):
        if is_sharded:
            raise ValueError(f"the {semiring} semiring takes no explicitly sharded array: call it inside shard_map")
        asked = _float_for(semiring, dtype if asked is None else asked)
        dtype, is_weak = jnp.promote_types(_float_for(semiring, dtype), np.float32), False
    # JAX's own steps know how to keep an array that is explicitly sharded on its devices.
    elif not _has_kernels(dtype) or is_sharded:
        call = _call(optimize, equation, shapes, dtype.itemsize, memory_limit, precision, None)
        operands = [_converted(operand, dtype, is_weak) for operand in operands]
        return cast(jax.Array, _jax_primitives.pairwise(call, operands, preferred_element_type=asked))
    if asked is not None:
        dtype, is_weak = jnp.promote_types(dtype, asked if _has_kernels(asked) else np.float32), False
    operands = [_converted(operand, dtype, is_weak) for operand in operands]
    if jax.sharding.get_abstract_mesh().manual_axes:
        operands = _varying_alike(operands)
    call = _call(optimize, equation, shapes, dtype.itemsize, memory_limit, precision, semiring)
    result: jax.Array = _jax_primitives.contract(call, operands)
    return result if asked is None else result.astype(asked)


def tensordot(a: Any, b: Any, axes: Any = 2, **keywords: Any) -> jax.Array:
    """`jax.numpy.tensordot`, with the keywords of `einsum`.

    >>> import jax.numpy as jnp, einloom.jax
    >>> einloom.jax.tensordot(jnp.eye(2), jnp.array([3.0, 4.0]), 1)
    Array([3., 4.], dtype=float32)
    """
    return einsum(tensordot_equation(jnp.shape(a), jnp.shape(b), axes), a, b, **keywords)


def transpose(a: Any, axes: Sequence[int] | None = None) -> jax.Array:
    """`jax.numpy.transpose`.

    >>> import jax.numpy as jnp, einloom.jax
    >>> einloom.jax.transpose(jnp.zeros((2, 3, 4)), (1, 2, 0)).shape
    (3, 4, 2)
    """
    return jnp.transpose(a, axes)
