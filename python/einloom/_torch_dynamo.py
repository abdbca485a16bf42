"""A call under `torch.compile`. Importing Dynamo takes seconds, so this is imported only once that is tracing."""

from __future__ import annotations

from typing import Any

import torch

from . import _torch_einsum

# The values of `optimize=` that a graph cannot hold, by their identities, which stay theirs while they are kept.
_objects: dict[int, Any] = {}


@torch.compiler.assume_constant_result  # type: ignore[misc]
def _keep(optimize: Any) -> None:
    _objects[id(optimize)] = optimize


@torch.compiler.allow_in_graph  # type: ignore[misc]
def _einsum(
    equation: str, operands: list[torch.Tensor], optimize: Any, identity: Any, memory_limit: Any, semiring: Any
) -> Any:
    """Dynamo leaves it whole. The next stage runs it, and sees the operators."""
    return _torch_einsum.contract(equation, operands, _objects.get(identity, optimize), memory_limit, semiring)


def contract(equation: str, operands: Any, optimize: Any, memory_limit: Any, semiring: Any) -> Any:
    if optimize is None or isinstance(optimize, (str, bool, list, tuple)):
        return _einsum(equation, list(operands), optimize, None, memory_limit, semiring)
    _keep(optimize)
    return _einsum(equation, list(operands), None, id(optimize), memory_limit, semiring)
