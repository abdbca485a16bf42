"""The values of `optimize=`, as plans."""

from __future__ import annotations

import operator
from typing import Any

from . import _core
from ._anneal import Anneal, Search
from ._notation import letter
from ._operands import Dtype, kernel_type
from ._plan import Plan

# opt_einsum's names for methods that einloom has under another.
OTHER_NAMES = {
    "dp": "exhaustive",
    "dynamic-programming": "exhaustive",
    **dict.fromkeys(["auto-hq", "random-greedy", "random-greedy-128"], "anneal"),
    **dict.fromkeys(["branch-all", "branch-2", "branch-1"], "auto"),
    **dict.fromkeys(["eager", "opportunistic"], "greedy"),
}


class InvalidPath(ValueError, RuntimeError):
    """opt_einsum raises the first for a wrong path, and NumPy the second."""


def is_default(optimize: Any) -> bool:
    return optimize is None or isinstance(optimize, bool) or (isinstance(optimize, str) and optimize == "auto")


def is_given(optimize: Any) -> bool:
    """Whether it is an order, rather than a way to find one."""
    return isinstance(optimize, (list, tuple, Plan)) or hasattr(optimize, "get_path")


def _follow(network: _core.Network, path: Any, blocks: list[tuple[int, int]]) -> _core.Plan:
    steps = [[operator.index(position) for position in step] for step in path]
    if any(position < 0 for step in steps for position in step):
        raise InvalidPath("invalid path: a position is negative")
    try:
        return network.follow(steps, blocks)
    except ValueError as error:
        raise InvalidPath(*error.args) from None


def _foreign(network: _core.Network, optimize: Any) -> _core.Plan:
    """The plan of one of opt_einsum's or cotengra's optimizers, or of cotengra's tree."""
    if hasattr(optimize, "get_path"):
        # A tree has names of its own for the labels.
        pairs = zip(optimize.inputs, network.inputs, strict=True)
        labels = {name: label for names, term in pairs for name, label in zip(names, term, strict=True)}
        return _follow(network, optimize.get_path(), [(labels[name], 1) for name in optimize.sliced_inds])
    inputs = [tuple(map(letter, term)) for term in network.inputs]
    output, sizes = tuple(map(letter, network.output)), {letter(at): size for at, size in enumerate(network.sizes)}
    if len(inputs) <= 2:
        return _follow(network, [range(len(inputs))], [])
    if hasattr(optimize, "search"):
        return _foreign(network, optimize.search(inputs, output, sizes))
    return _follow(network, optimize([set(term) for term in inputs], set(output), sizes, None), [])


def find_plan(
    network: _core.Network, optimize: Any, dtype: Dtype, memory_limit: int | None, progress: bool
) -> _core.Plan:
    """The plan that `optimize` stands for, fitted to the limit."""
    if is_default(optimize):
        search = Search("auto")
    elif isinstance(optimize, str):
        search = Search(OTHER_NAMES.get(optimize, optimize))
    elif isinstance(optimize, Anneal):
        search, progress = optimize._search, progress or optimize._progress
    elif isinstance(optimize, Plan):
        if optimize._inner.network.inputs != network.inputs:
            raise ValueError("the plan is for another equation")
        search = Search(_follow(network, optimize.path, optimize._inner.blocks))
    elif isinstance(optimize, (list, tuple)):
        search = Search(
            _follow(network, [step for step in optimize if not isinstance(step, str) or step != "einsum_path"], [])
        )
    elif callable(optimize) or hasattr(optimize, "get_path") or hasattr(optimize, "search"):
        search = Search(_foreign(network, optimize))
    else:
        raise TypeError(f"optimize must be a method's name, a path, a plan or an optimizer, not {optimize!r}")
    return search.run(network, kernel_type(dtype), memory_limit, progress)
