"""The values of `optimize=`, as plans."""

from __future__ import annotations

import inspect
import operator
from collections.abc import Mapping
from typing import Any

from . import _core
from ._anneal import Anneal, Search
from ._notation import letter
from ._plan import Plan
from ._types import Dtype, kernel_type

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


def _takes_limit(optimizer: Any) -> bool:
    """Whether a function wants opt_einsum's fourth argument. cotengra's have none, or a setting of their own there."""
    try:
        parameters = inspect.signature(optimizer).parameters.values()
    except (TypeError, ValueError):
        return True
    positional = [each for each in parameters if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)]
    if len(positional) < 4:
        return any(each.kind == each.VAR_POSITIONAL for each in parameters)
    fourth = positional[3]
    return fourth.default in (fourth.empty, None) or "limit" in fourth.name or "memory" in fourth.name


def _foreign(network: _core.Network, optimize: Any) -> _core.Plan:
    """The plan of one of opt_einsum's or cotengra's optimizers, or of cotengra's tree."""
    if hasattr(optimize, "get_path"):
        for name in optimize.sliced_inds:
            # Only a tree of cotengra's says more of a sliced label than its name.
            how = optimize.sliced_inds[name] if isinstance(optimize.sliced_inds, Mapping) else None
            if getattr(how, "project", None) is not None:
                raise ValueError(f"the tree projects the label {name!r}: index the operands by it instead")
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
    if _takes_limit(optimize):
        found = optimize([set(term) for term in inputs], set(output), sizes, None)
    else:
        found = optimize(inputs, output, sizes)
    return _foreign(network, found) if hasattr(found, "get_path") else _follow(network, found, [])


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
