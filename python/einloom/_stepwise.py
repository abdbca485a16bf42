"""Long doubles, objects and other libraries' arrays: NumPy or that library computes each step of einloom's plan."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from . import _core
from ._types import Array

# `numpy.einsum` itself may have been replaced by einloom's.
_einsum = importlib.import_module(
    "numpy.core.multiarray" if np.__version__ < "2" else "numpy._core.multiarray"
).c_einsum

# Before this, NumPy's `einsum` does not compute on objects.
_HAS_OBJECTS = np.lib.NumpyVersion(np.__version__) >= "1.25.0"


def _by_loops(read: Sequence[tuple[Array, list[int]]], labels: list[int], sizes: list[int], result: Array) -> None:
    """Adds one term to every element of the result at a time."""
    summed = sorted({label for _, term in read for label in term} - {*labels})
    grids: dict[int, Any] = dict(zip(labels, np.indices(result.shape, sparse=True), strict=True))
    for values in np.ndindex(*(sizes[label] for label in summed)):
        index = grids | dict(zip(summed, values, strict=True))
        # With the ellipsis, a single object stays in an array.
        factors = [array[(*(index[label] for label in term), ...)] for array, term in read]
        result += factors[0] if len(factors) == 1 else np.multiply(factors[0], factors[1], out=np.empty_like(result))


def follow(
    plan: _core.Plan, operands: Sequence[Any], step: Callable[[list[tuple[Any, list[int]]], list[int]], Any]
) -> Any:
    """`step` is given tensors with their labels, and the labels of their result. The plan's slices are ignored."""
    network, steps = plan.network, plan.steps
    tensors = dict(enumerate(zip(operands, network.inputs, strict=True)))
    for made, (inputs, labels) in enumerate(steps, len(operands)):
        labels = network.output if made == len(operands) + len(steps) - 1 else labels
        tensors[made] = step([tensors.pop(tensor) for tensor in inputs], labels), labels
    return tensors.popitem()[1][0]


def renumbered(read: Sequence[tuple[Any, list[int]]]) -> dict[int, int]:
    """Numbers from 0 for the labels of one step, since other libraries have few."""
    return {label: at for at, label in enumerate(dict.fromkeys(label for _, term in read for label in term))}


def by_numpy(plan: _core.Plan, operands: Sequence[Array]) -> Any:
    sizes = plan.network.sizes

    def step(read: list[tuple[Array, list[int]]], labels: list[int]) -> Array:
        numbers = renumbered(read)
        arguments = [part for array, term in read for part in (array, [numbers[label] for label in term])]
        result = np.zeros([sizes[label] for label in labels], operands[0].dtype)
        if result.dtype == object and not _HAS_OBJECTS:
            _by_loops(read, labels, sizes, result)
        # NumPy's loop for long doubles writes one element even to an empty result.
        elif result.size:
            _einsum(*arguments, [numbers[label] for label in labels], out=result)
        return result

    return follow(plan, operands, step)
