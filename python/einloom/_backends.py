"""opt_einsum's `backend=`: another library's own `einsum`, pair by pair along einloom's order."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from . import _core, _stepwise
from ._notation import letter

# These names stand for einloom's own kernels.
OWN = frozenset(["einloom", "numpy", "object"])
# The libraries whose `einsum` is in another module than their arrays' type.
MODULES = {"autograd": "autograd.numpy", "dask": "dask.array", "jax": "jax.numpy", "jaxlib": "jax.numpy"}


def library(backend: str | None, operands: Sequence[Any]) -> ModuleType | None:
    """The module that `backend` names, or with "auto" the first one with an `einsum` that an operand is from."""
    if backend is not None and not isinstance(backend, str):
        raise TypeError(f"backend must be a module's name, not {backend!r}")
    if backend is None or backend in OWN:
        return None
    if backend == "auto":
        kinds = (type(operand) for operand in operands if not isinstance(operand, np.ndarray))
        names = [
            name for kind in kinds for base in kind.__mro__ if (name := base.__module__.partition(".")[0]) not in OWN
        ]
        modules = (importlib.import_module(MODULES.get(name, name)) for name in dict.fromkeys(names))
        return next((module for module in modules if "einsum" in vars(module)), None)
    try:
        module = importlib.import_module(MODULES.get(backend, backend))
    except ImportError as error:
        raise ValueError(f"the backend {backend!r} cannot be imported: {error}") from error
    if not hasattr(module, "einsum"):
        raise ValueError(f"the backend {backend!r} has no einsum")
    return module


def refuse(module: ModuleType, **are_asked: object) -> None:
    """Refuses the first of these arguments that is asked for."""
    for name, is_asked in are_asked.items():
        if is_asked:
            raise ValueError(f"{name} needs einloom's own kernels, so it cannot go with the backend {module.__name__}")


class Step(NamedTuple):
    equation: str
    # The operands are numbered from 0, and each step's result comes next.
    inputs: Sequence[int]


def steps_of(plan: _core.Plan) -> list[Step]:
    """Its slices are ignored."""
    steps, count = list[Step](), len(plan.network.inputs)

    def step(read: list[tuple[int, list[int]]], labels: list[int]) -> int:
        numbers = _stepwise.renumbered(read)
        *inputs, output = ("".join(letter(numbers[label]) for label in term) for _, term in [*read, (None, labels)])
        steps.append(Step(f"{','.join(inputs)}->{output}", [tensor for tensor, _ in read]))
        return count + len(steps) - 1

    _stepwise.follow(plan, range(count), step)
    return steps


def follow(einsum: Callable[..., Any], steps: Sequence[Step], operands: Sequence[Any]) -> Any:
    tensors = dict(enumerate(operands))
    for made, (equation, inputs) in enumerate(steps, len(operands)):
        tensors[made] = einsum(equation, *map(tensors.pop, inputs))
    return tensors.popitem()[1]


def run(module: ModuleType, plan: _core.Plan, operands: Sequence[Any]) -> Any:
    convert = getattr(module, "asarray", np.asarray)
    is_numpys = (np.ndarray, np.generic, list, tuple, int, float, complex)
    return follow(module.einsum, steps_of(plan), [convert(x) if isinstance(x, is_numpys) else x for x in operands])
