"""PyTorch's operators for a call, `einloom::einsum` and `einloom::gradients`, with their rules.

`torch.library.register_autograd` has no forward mode, and does not work under `torch.func`. So the rules are registered
as those of PyTorch's own operators are: in a kernel for autograd, which the dispatcher runs once for each transform.
"""

from __future__ import annotations

import contextlib
import functools
import operator
from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor
from torch._C import _functorch
from torch._functorch.utils import enable_single_level_autograd_function
from torch.autograd import forward_ad

from . import _torch_kernel
from ._call import Call
from ._derivatives import Derivatives, Dual
from ._pairwise import Pairwise
from ._semiring_steps import SemiringSteps

# Exported programs name the operators, and hold the call's text.
_library = torch.library.Library("einloom", "DEF")
_library.define("einsum(str call, Tensor[] operands) -> Tensor", tags=torch.Tag.pt2_compliant_tag)
_library.define(
    "gradients(str call, Tensor[] operands, Tensor cotangent) -> Tensor[]", tags=torch.Tag.pt2_compliant_tag
)
_einsum, _gradients = torch.ops.einloom.einsum.default, torch.ops.einloom.gradients.default

_Key = torch._C.DispatchKey
_requires_grad = operator.attrgetter("requires_grad")


def _bits(*keys: Any) -> int:
    return int(functools.reduce(operator.or_, (torch._C.DispatchKeySet(key).raw_repr() for key in keys)))


# Any other key of a thread's is a transform, a mode or a tracer, and any other of a tensor's asks for more than a kernel.
_OTHER_THREAD_KEYS = ~_bits(_Key.BackendSelect, _Key.ADInplaceOrView)
_OTHER_TENSOR_KEYS = ~_bits(_Key.CPU, _Key.AutogradCPU, _Key.AutocastCPU, _Key.ADInplaceOrView, _Key.Conjugate)


def are_plain(tensors: Sequence[Tensor]) -> bool:
    """Whether the dispatcher would only run the kernels here. Going round it halves the time of a tiny call."""
    if torch._C._dispatch_tls_local_include_set().raw_repr() & _OTHER_THREAD_KEYS:
        return False
    for tensor in tensors:
        if torch._C._dispatch_keys(tensor).raw_repr() & _OTHER_TENSOR_KEYS:
            return False
    return not torch.overrides.has_torch_function(tensors)


def are_recorded(tensors: Sequence[Tensor]) -> bool:
    """Whether autograd has to see a call on them, in either mode."""
    if torch.is_grad_enabled() and any(map(_requires_grad, tensors)):
        return True
    return forward_ad._current_level >= 0 and any(forward_ad.unpack_dual(x).tangent is not None for x in tensors)


def _dispatched(call: Call, inputs: Sequence[Tensor]) -> list[Tensor]:
    return _gradients(call.text, inputs[:-1], inputs[-1]) if call.wrt else [_einsum(call.text, inputs)]


def run(call: Call, inputs: Sequence[Tensor]) -> Sequence[Tensor]:
    """The value, or with a cotangent after the operands, each gradient."""
    if not are_plain(inputs):
        return _dispatched(call, inputs)
    return _Call.apply(call, None, *inputs) if are_recorded(inputs) else _torch_kernel.run(call, inputs)


def contract(call: Call, operands: Sequence[Tensor]) -> Tensor:
    return run(call, operands)[0]


_derivatives = Derivatives(
    contract=contract,
    count_to=lambda length, like: torch.arange(length, device=like.device),
    where=torch.where,
    broadcast_to=Tensor.expand,
)
_in_semiring = SemiringSteps(_derivatives, torch)


def _rules(call: Call) -> Derivatives | SemiringSteps:
    return _in_semiring if call.semiring else _derivatives


@contextlib.contextmanager
def _in_modes(has_grad: bool, has_forward_grad: bool) -> Iterator[None]:
    """A function's `forward` and `jvp` run with autograd switched off, yet outer transforms must see their calls."""
    with torch.set_grad_enabled(has_grad), forward_ad._set_fwd_grad_enabled(has_forward_grad):
        yield


class _Call(torch.autograd.function._SingleLevelFunction):  # type: ignore[misc]
    """Autograd's record of a call. `modes` are the caller's for `_in_modes`, or `None` if the inputs are plain."""

    @staticmethod
    def forward(context: Any, call: Call, modes: tuple[bool, bool] | None, *inputs: Tensor) -> tuple[Tensor, ...]:
        context.call, context.shapes = call, [tensor.shape for tensor in inputs]
        context.set_materialize_grads(False)
        needed = context.needs_input_grad[2:]
        # Only in the usual arithmetic does a gradient not read its own operand.
        if needed.count(True) == 1 and not call.wrt and not call.semiring:
            context.save_for_backward(*(None if is_needed else x for x, is_needed in zip(inputs, needed, strict=True)))
        else:
            context.save_for_backward(*inputs)
        if forward_ad._current_level >= 0:
            context.save_for_forward(*inputs)
        if modes is None:
            return tuple(_torch_kernel.run(call, inputs))
        with _in_modes(*modes), torch._C._AutoDispatchBelowAutograd():
            return tuple(_dispatched(call, inputs))

    @staticmethod
    def backward(context: Any, *cotangents: Tensor | None) -> tuple[Tensor | None, ...]:
        # PyTorch's gradient is the plain one at the conjugate inputs.
        inputs = [x.conj() if x is not None and x.is_complex() else x for x in context.saved_tensors]
        call, wrt = context.call, tuple(at for at, is_needed in enumerate(context.needs_input_grad[2:]) if is_needed)
        if call.wrt:
            found = _gradients_of_gradients(call, inputs, wrt, cotangents)
        elif cotangents[0] is None:
            found = {}
        elif len(wrt) == 1 and not call.semiring:
            found = {wrt[0]: _derivatives.gradient(call, inputs, wrt[0], context.shapes[wrt[0]], cotangents[0])}
        else:
            found = dict(zip(wrt, run(call.with_gradients(wrt), [*inputs, cotangents[0]]), strict=True))
        return None, None, *map(found.get, range(len(inputs)))

    @staticmethod
    def jvp(context: Any, _call: None, _modes: None, *tangents: Tensor | None) -> tuple[Tensor, ...]:
        call = context.call
        with _in_modes(torch.is_grad_enabled(), True):
            # Without their tangents of this level, the inputs are constants to it.
            values = [forward_ad.unpack_dual(tensor).primal for tensor in context.saved_tensors]
            inputs = list(map(Dual, values, tangents))
            if not call.wrt:
                return (_rules(call).tangent(call, inputs),)
            found = zip(call.wrt, _rules(call).tangents_of_gradients(call, inputs[:-1], inputs[-1]), strict=True)
            return tuple(torch.zeros_like(values[at]) if tangent is None else tangent for at, tangent in found)


def _gradients_of_gradients(
    call: Call, inputs: Sequence[Any], wrt: Sequence[int], cotangents: Sequence[Tensor | None]
) -> dict[int, Tensor | None]:
    """Second derivatives are symmetric, so these are tangents, in the direction of the gradients' cotangents."""
    directions, count = dict(zip(call.wrt, cotangents, strict=True)), len(call.inputs)
    operands = [Dual(inputs[at], directions.get(at)) for at in range(count)]
    found = {count: _rules(call).tangent(call.with_gradients(()), operands)} if count in wrt else {}
    if by_operands := tuple(at for at in wrt if at < count):
        tangents = _rules(call).tangents_of_gradients(call.with_gradients(by_operands), operands, Dual(inputs[count]))
        found.update(zip(by_operands, tangents, strict=True))
    return found


def _with_autograd(call: Call, inputs: Sequence[Tensor]) -> Any:
    if are_recorded(inputs):
        with enable_single_level_autograd_function():
            return _Call.apply(call, (torch.is_grad_enabled(), torch._C._is_fwd_grad_enabled()), *inputs)
    with torch._C._AutoDispatchBelowAutograd():
        return _dispatched(call, inputs)


def _decomposed_einsum(equation: str, *operands: Tensor) -> Any:
    """The batches of `is_grads_batched` have rules for the operators that `einsum` is made of, but none for itself."""
    return torch.ops.aten.einsum.default.decompose(equation, operands)


def _by_steps(call: Call, inputs: Sequence[Tensor]) -> list[Tensor]:
    """For an exported program on another device, and for the batches of `torch.autograd.grad(is_grads_batched=True)`."""
    if call.wrt:
        found = _rules(call).gradients(call, inputs[:-1], inputs[-1])
    elif call.semiring:
        found = [_in_semiring.value(call, inputs)]
    else:
        steps = Pairwise.of(call, [operand.shape for operand in inputs], inputs[0].dtype.itemsize)
        found = [steps.run(_decomposed_einsum, torch.cat, inputs)]
    # An operator's results are new and row-major.
    return [tensor.clone(memory_format=torch.contiguous_format) for tensor in found]


def _fake(call: Call, inputs: Sequence[Tensor]) -> list[Tensor]:
    for first, *others in call.lengths([operand.shape for operand in inputs[: len(call.inputs)]]).values():
        for other in others:
            torch._check_value(other == first, lambda: "the axes of one label have different lengths")
    return _torch_kernel.new_results(call, inputs)


def _under_vmap(call: Call, inputs: Sequence[Tensor]) -> list[Tensor]:
    """The innermost batch becomes a label. In PyTorch 2.5, `torch.library.register_vmap` would lose gradients."""
    level = _functorch.current_level()
    tensors, axes = map(list, zip(*(_functorch._unwrap_batched(tensor, level) for tensor in inputs), strict=True))
    sizes = [tensor.shape[axis] for tensor, axis in zip(tensors, axes, strict=True) if axis is not None]
    with torch._C._ExcludeDispatchKeyGuard(torch._C.DispatchKeySet(_Key.FuncTorchBatched)):
        if not sizes:
            return _dispatched(call, inputs)
        # Without the new label, an operand's gradient would be summed over the batch.
        for at in [*call.wrt, -1] if call.wrt else []:
            tensor, axis, axes[at] = tensors[at], axes[at], 0
            tensors[at] = tensor.expand(sizes[0], *tensor.shape) if axis is None else tensor.movedim(axis, 0)
        found = _dispatched(call.batched(axes[: len(call.inputs)]), tensors)
    return [_functorch._add_batch_dim(tensor, 0, level) for tensor in found]


def _for_both(kernel: Any) -> dict[str, Any]:
    """A function of a call and its inputs, with the arguments of each operator."""

    def einsum(text: str, operands: Sequence[Tensor]) -> Any:
        return kernel(Call.from_text(text), operands)[0]

    def gradients(text: str, operands: Sequence[Tensor], cotangent: Tensor) -> Any:
        return list(kernel(Call.from_text(text), [*operands, cotangent]))

    return {"einsum": einsum, "gradients": gradients}


def _register() -> None:
    kernels = {
        "CPU": _torch_kernel.run,
        "Autograd": _with_autograd,
        "FuncTorchBatched": _under_vmap,
        "Batched": _by_steps,
        "CompositeExplicitAutograd": _by_steps,
    }
    for name in ("einsum", "gradients"):
        for key, kernel in kernels.items():
            _library.impl(name, _for_both(kernel)[name], key)
        # The library conjugates as it reads.
        _library.impl(name, torch.library.fallthrough_kernel, "Conjugate")
        torch.library.register_fake(f"einloom::{name}", _for_both(_fake)[name], lib=_library)


_register()
