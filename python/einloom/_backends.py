"""opt_einsum's `backend=`: another library's own `einsum`, pair by pair along einloom's order."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from types import ModuleType
from typing import Any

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


def run(module: ModuleType, plan: _core.Plan, operands: Sequence[Any], **keywords: Any) -> Any:
    def step(read: list[tuple[Any, list[int]]], labels: list[int]) -> Any:
        numbers = _stepwise.renumbered(read)
        *inputs, output = ("".join(letter(numbers[label]) for label in term) for _, term in [*read, (None, labels)])
        return module.einsum(f"{','.join(inputs)}->{output}", *(tensor for tensor, _ in read), **keywords)

    convert = getattr(module, "asarray", np.asarray)
    is_numpys = (np.ndarray, np.generic, list, tuple, int, float, complex)
    return _stepwise.follow(plan, [convert(x) if isinstance(x, is_numpys) else x for x in operands], step)
