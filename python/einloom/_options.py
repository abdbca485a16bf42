"""A call's options, for the library."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from . import _core
from ._anneal import Anneal
from ._arithmetic import USUAL, Arithmetic
from ._operands import Operand
from ._optimize import find_plan, is_default, is_given
from ._plan import Plan
from ._types import Dtype

# The library keeps the plans that a search has found for as long as its options are the same object.
MOST_KEPT = 256


class Options(NamedTuple):
    arithmetic: Arithmetic = USUAL
    memory_limit: int | None = None
    optimize: Any = None
    order: str = "C"
    simplify: bool | None = None
    # Whether a long search shows a bar.
    progress: bool = False

    def search(self, network: _core.Network, dtype: Dtype) -> _core.Plan:
        if is_default(self.optimize):
            network.check_reach()
        return find_plan(network, self.optimize, dtype, self.memory_limit, self.progress)

    def converted(self, dtype: Dtype, equation: str | None = None, arrays: Sequence[Operand] = ()) -> _core.Options:
        """For one equation on these arrays, or without an equation, for several terms."""
        if is_default(self.optimize) or isinstance(self.optimize, str):
            return _by_name(self, dtype)
        if not is_given(self.optimize):
            # Another library's optimizer may keep what it finds, or know only the network as it was given.
            own = self if isinstance(self.optimize, Anneal) else self._replace(simplify=bool(self.simplify))
            return own._with(functools.partial(self.search, dtype=dtype))
        if equation is None:
            raise ValueError("several terms have no one path, plan or tree: give each Term a Plan of its own")
        if self.simplify:
            raise ValueError("a path, a plan or a tree is for the network as it is, so it cannot go with simplify=True")
        if isinstance(self.optimize, Plan):
            return self._with(self.optimize._inner)
        return self._with(self.search(_core.Network(equation, [array.shape for array in arrays]), dtype))

    def _with(self, optimize: Any) -> _core.Options:
        return _core.Options(self.arithmetic, self.memory_limit, optimize, self.order, self.simplify)


@functools.lru_cache(MOST_KEPT)
def _by_name(options: Options, dtype: Dtype) -> _core.Options:
    is_the_librarys = is_default(options.optimize) and not options.progress
    return options._with(None if is_the_librarys else functools.partial(options.search, dtype=dtype))
