"""JAX's primitives for a call: its value, its tangent, and all its gradients at once.

Reverse mode makes a tangent and transposes it. Were the tangent a sum of one contraction for each operand, so would the
gradients be. So it is a primitive too, whose transpose is the library's one graph for all gradients.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from . import _core
from ._call import Call
from ._derivatives import Derivatives, Dual
from ._pairwise import Pairwise
from ._semiring_steps import SemiringSteps

# Exported programs name it.
TARGET = "einloom_call"

# From the operands.
value_p = Primitive("einloom_einsum")
# From the operands, and then the tangents of those in `call.wrt`.
tangent_p = Primitive("einloom_tangent")
# From the operands, and then the cotangent.
gradients_p = Primitive("einloom_gradients")
gradients_p.multiple_results = True


def contract(call: Call, operands: Sequence[Any]) -> Any:
    return value_p.bind(*operands, call=call)


def pairwise(call: Call, operands: Sequence[Any], **keywords: Any) -> Any:
    steps = Pairwise.of(call, [operand.shape for operand in operands], operands[0].dtype.itemsize)
    return steps.run(functools.partial(jnp.einsum, precision=call.precision, **keywords), jnp.concatenate, operands)


derivatives = Derivatives(
    contract=contract, count_to=lambda length, _: jnp.arange(length), where=jnp.where, broadcast_to=jnp.broadcast_to
)
in_semiring = SemiringSteps(derivatives, jnp)


def _rules(call: Call) -> Derivatives | SemiringSteps:
    return in_semiring if call.semiring else derivatives


def _value_type(*inputs: Any, call: Call) -> Any:
    operands = inputs[: len(call.inputs)]
    shapes = [operand.shape for operand in operands]
    for first, *others in call.lengths(shapes).values():
        if any(other != first for other in others):
            raise ValueError(f"the axes of one label have the lengths {[first, *others]}, among the shapes {shapes}")
    whole = operands[0].sharding.update(spec=jax.sharding.PartitionSpec())
    is_weak = all(operand.weak_type for operand in operands)
    return operands[0].update(shape=tuple(call.output_shape(shapes)), sharding=whole, weak_type=is_weak)


def _gradient_types(*inputs: Any, call: Call) -> list[Any]:
    return [inputs[at] for at in call.wrt]


def _natively(*inputs: Any, call: Call) -> Any:
    shapes = [operand.shape for operand in inputs[: len(call.inputs)]]
    results = [shapes[at] for at in call.wrt] or [call.output_shape(shapes)]
    run = jax.ffi.ffi_call(TARGET, [jax.ShapeDtypeStruct(shape, inputs[0].dtype) for shape in results])
    found = run(*inputs, call=call.ordered(shapes, inputs[0].dtype.itemsize).text)
    return found if call.wrt else found[0]


def _value_by_steps(*operands: Any, call: Call) -> Any:
    return in_semiring.value(call, operands) if call.semiring else pairwise(call, operands)


def _tangent_by_steps(*inputs: Any, call: Call) -> Any:
    count = len(call.inputs)
    tangents = dict(zip(call.wrt, inputs[count:], strict=True))
    return _rules(call).tangent(call.with_gradients(()), [Dual(inputs[at], tangents.get(at)) for at in range(count)])


def _gradients_by_steps(*inputs: Any, call: Call) -> list[Any]:
    return _rules(call).gradients(call, inputs[:-1], inputs[-1])


def _duals(inputs: Sequence[Any], tangents: Sequence[Any]) -> list[Dual]:
    return [Dual(x, None if type(dx) is ad.Zero else dx) for x, dx in zip(inputs, tangents, strict=True)]


def _or_zero(tangent: Any, value: Any) -> Any:
    return ad.Zero(jax.typeof(value).to_tangent_aval()) if tangent is None else tangent


def _value_jvp(operands: Sequence[Any], tangents: Sequence[Any], *, call: Call) -> tuple[Any, Any]:
    tensors = _duals(operands, tangents)
    for stage, inputs in call.stages([operand.shape for operand in operands], operands[0].dtype.itemsize):
        read = [tensors[at] for at in inputs]
        values = [tensor.value for tensor in read]
        moving = {at: tensor.tangent for at, tensor in enumerate(read) if tensor.tangent is not None}
        if (len(read) > 2 and len(moving) > 1) or (call.semiring and moving):
            tangent = tangent_p.bind(*values, *moving.values(), call=stage.with_gradients(tuple(moving)))
        else:
            tangent = derivatives.tangent(stage, read)
        tensors.append(Dual(contract(stage, values), tangent))
    value, tangent = tensors[-1]
    return value, _or_zero(tangent, value)


def _tangent_jvp(inputs: Sequence[Any], tangents: Sequence[Any], *, call: Call) -> Any:
    duals = _duals(inputs, tangents)
    moving = [at for at, dual in enumerate(duals) if dual.tangent is not None]
    by_steps = _of_some(_tangent_by_steps, inputs, moving, call)
    return jax.jvp(by_steps, [inputs[at] for at in moving], [tangents[at] for at in moving])


def _gradients_jvp(inputs: Sequence[Any], tangents: Sequence[Any], *, call: Call) -> tuple[Any, Any]:
    *operands, cotangent = _duals(inputs, tangents)
    values = gradients_p.bind(*inputs, call=call)
    return values, list(map(_or_zero, _rules(call).tangents_of_gradients(call, operands, cotangent), values))


def _of_some(function: Callable[..., Any], inputs: Sequence[Any], some: list[int], call: Call) -> Callable[..., Any]:
    """A function of the inputs at some positions."""

    def with_the_rest(*given: Any) -> Any:
        replaced = dict(zip(some, given, strict=True))
        return function(*(replaced.get(at, x) for at, x in enumerate(inputs)), call=call)

    return with_the_rest


def _linear(inputs: Sequence[Any]) -> list[int]:
    return [at for at, x in enumerate(inputs) if ad.is_undefined_primal(x)]


def _placed(inputs: Sequence[Any], positions: Sequence[int], cotangents: Sequence[Any]) -> list[Any]:
    return list(map(dict(zip(positions, cotangents, strict=True)).get, range(len(inputs))))


def _transposed_by_steps(function: Callable[..., Any], cotangent: Any, inputs: Sequence[Any], call: Call) -> list[Any]:
    linear = _linear(inputs)
    transposed = jax.linear_transpose(_of_some(function, inputs, linear, call), *(inputs[at].aval for at in linear))
    return _placed(inputs, linear, transposed(cotangent))


def _value_transpose(cotangent: Any, *operands: Any, call: Call) -> list[Any]:
    if call.semiring:
        raise ValueError(f"einsum is not linear under {call.semiring}, and cannot be transposed")
    if len(linear := _linear(operands)) > 1:
        raise ValueError("einsum is linear in each operand alone, and cannot be transposed in several")
    if type(cotangent) is ad.Zero:
        return _placed(operands, [], [])
    at = linear[0]
    return _placed(operands, linear, [derivatives.gradient(call, operands, at, operands[at].aval.shape, cotangent)])


def _tangent_transpose(cotangent: Any, *inputs: Any, call: Call) -> list[Any]:
    linear, count = _linear(inputs), len(call.inputs)
    if type(cotangent) is ad.Zero:
        return _placed(inputs, [], [])
    if linear[0] < count:
        return _transposed_by_steps(_tangent_by_steps, cotangent, inputs, call)
    wanted = call.with_gradients(tuple(call.wrt[at - count] for at in linear))
    return _placed(inputs, linear, gradients_p.bind(*inputs[:count], cotangent, call=wanted))


def _gradients_transpose(cotangents: Sequence[Any], *inputs: Any, call: Call) -> list[Any]:
    return _transposed_by_steps(_gradients_by_steps, list(map(ad.instantiate_zeros, cotangents)), inputs, call)


def _value_batch(operands: Sequence[Any], axes: Sequence[int | None], *, call: Call) -> tuple[Any, int]:
    return contract(call.batched(axes), operands), 0


def _tangent_batch(inputs: Sequence[Any], axes: Sequence[int | None], *, call: Call) -> tuple[Any, int]:
    return jax.vmap(functools.partial(_tangent_by_steps, call=call), tuple(axes))(*inputs), 0


def _gradients_batch(inputs: Sequence[Any], axes: Sequence[int | None], *, call: Call) -> tuple[Any, list[Any]]:
    size = next(x.shape[axis] for x, axis in zip(inputs, axes, strict=True) if axis is not None)
    inputs, axes = list(inputs), list(axes)
    # Without the new label, an operand's gradient would be summed over the batch.
    for at in [*call.wrt, -1]:
        inputs[at], axes[at] = batching.bdim_at_front(inputs[at], axes[at], size), 0
    return gradients_p.bind(*inputs, call=call.batched(axes[:-1])), [0] * len(call.wrt)


def _eagerly(primitive: Primitive) -> Callable[..., Any]:
    """Outside `jit`, a call is a compiled program of its own."""

    def einloom(*inputs: Any, call: Call) -> Any:
        return primitive.bind(*inputs, call=call)

    compiled = jax.jit(einloom, static_argnames="call")

    def run(*inputs: Any, call: Call) -> Any:
        if not jax.config.jax_disable_jit:
            return compiled(*inputs, call=call)
        with jax.disable_jit(False):
            return compiled(*inputs, call=call)

    return run


def _interface_version() -> list[int]:
    """That of XLA's foreign function interface. A handler that XLA itself refuses would keep all of JAX from starting."""
    header = Path(jax.ffi.include_dir(), "xla/ffi/api/c_api.h").read_text(encoding="utf-8")
    found = [re.search(rf"#define XLA_FFI_API_{part} +(\d+)", header) for part in ("MAJOR", "MINOR")]
    if None in found:
        raise ImportError(f"JAX {jax.__version__} does not say which version its foreign function interface has")
    return [int(number[1]) for number in found if number]


def _define(
    primitive: Primitive,
    *,
    types: Callable[..., Any],
    jvp: Callable[..., Any],
    transpose: Callable[..., Any],
    batch: Callable[..., Any],
    on_cpu: Callable[..., Any],
    elsewhere: Callable[..., Any],
) -> None:
    primitive.def_impl(_eagerly(primitive))
    primitive.def_abstract_eval(types)
    ad.primitive_jvps[primitive], ad.primitive_transposes[primitive] = jvp, transpose
    batching.primitive_batchers[primitive] = batch
    mlir.register_lowering(primitive, mlir.lower_fun(on_cpu, primitive.multiple_results), platform="cpu")
    mlir.register_lowering(primitive, mlir.lower_fun(elsewhere, primitive.multiple_results))


jax.ffi.register_ffi_target(TARGET, _core.xla_handler(*_interface_version()), platform="cpu")
_define(
    value_p,
    types=_value_type,
    jvp=_value_jvp,
    transpose=_value_transpose,
    batch=_value_batch,
    on_cpu=_natively,
    elsewhere=_value_by_steps,
)
_define(
    tangent_p,
    types=_value_type,
    jvp=_tangent_jvp,
    transpose=_tangent_transpose,
    batch=_tangent_batch,
    on_cpu=_tangent_by_steps,
    elsewhere=_tangent_by_steps,
)
_define(
    gradients_p,
    types=_gradient_types,
    jvp=_gradients_jvp,
    transpose=_gradients_transpose,
    batch=_gradients_batch,
    on_cpu=_natively,
    elsewhere=_gradients_by_steps,
)
