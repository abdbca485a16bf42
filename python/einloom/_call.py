"""A contraction as a framework's program holds it: without sizes, and without anything of this process.

Exported programs store its text, which is a JSON object:

| key | holds |
|---|---|
| `version` | 2, or 1 without a semiring, which earlier releases read too |
| `equation` | one letter for each label. No axis is stretched. |
| `path` | the order in NumPy's form, or null for the default search |
| `blocks` | for each sliced label, its letter and the length of its blocks |
| `memory_limit` | bytes, or null |
| `wrt` | the operands whose gradients are the results. Then a cotangent follows the operands. |
| `semiring` | its name. The usual arithmetic has no such key. |
"""

from __future__ import annotations

import functools
import json
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from . import _core
from ._anneal import Anneal, Search
from ._arguments import limit_in_bytes
from ._arithmetic import SUM_PRODUCT
from ._notation import letter
from ._optimize import find_plan, is_default
from ._options import MOST_KEPT, Options
from ._plan import Plan
from ._types import Dtype

VERSION = 2
# Those that have derivatives, besides the usual arithmetic.
SEMIRINGS = ("log-sum-exp", "max-plus", "min-plus")
# What an axis of symbolic length counts as when the order is chosen. Such an axis is mostly a batch.
SYMBOLIC_LENGTH = 32
# Kept intermediates may take this share of the machine's memory. Their gradients need as much again.
KEPT_SHARE = 1 / 4
# The memory of a machine that does not tell.
USUAL_MEMORY = 8 << 30

# A length is an integer, or one of the framework's symbols.
Shape = Sequence[Any]
Path = tuple[tuple[int, ...], ...]
Prepared = TypeVar("Prepared")


class Part(NamedTuple):
    """One of the calls that make up another. The operands are numbered from 0, and each part's result comes next."""

    call: Call
    inputs: tuple[int, ...]


@dataclass(frozen=True)
class Call:
    inputs: tuple[str, ...]
    output: str
    path: Path | None = None
    blocks: tuple[tuple[str, int], ...] = ()
    memory_limit: int | None = None
    wrt: tuple[int, ...] = ()
    # `None` stands for the usual arithmetic.
    semiring: str | None = None
    # The rest is not in the text. A stage is not cut into stages again.
    is_stage: bool = False
    # JAX's, for devices other than the CPU.
    precision: Hashable = None

    @staticmethod
    def of(equation: str, shapes: Sequence[Shape], itemsize: int, optimize: Any, memory_limit: Any) -> Call:
        """A user's call. The default search is left for later, when `vmap` has added its axes."""
        is_symbolic = not are_known(shapes)
        # Only a length of 1 stretches, so where some are unknown, the others are compared once they are known.
        lengths = (
            [[1 if type(n) is int and n == 1 else 2 for n in shape] for shape in shapes] if is_symbolic else shapes
        )
        network = _core.Network(equation, lengths)
        call = _of_network(network)
        known, dtype = call.stand_ins(shapes), _like(itemsize)
        limit = limit_in_bytes(memory_limit, known, dtype)
        if is_default(optimize):
            return replace(call, memory_limit=limit)
        plan = find_plan(_core.Network(equation, known) if is_symbolic else network, optimize, dtype, limit, False)
        return replace(_of_plan(plan), memory_limit=limit)

    @staticmethod
    @functools.lru_cache(MOST_KEPT)
    def from_text(text: str) -> Call:
        fields = json.loads(text)
        if fields["version"] not in range(1, VERSION + 1):
            raise ValueError(f"the call has version {fields['version']}, and this einloom reads up to {VERSION}")
        inputs, output = fields["equation"].split("->")
        return Call(
            inputs=tuple(inputs.split(",")),
            output=output,
            path=None if fields["path"] is None else _frozen(fields["path"]),
            blocks=tuple((label, length) for label, length in fields["blocks"]),
            memory_limit=fields["memory_limit"],
            wrt=tuple(fields["wrt"]),
            semiring=checked_semiring(fields.get("semiring")),
        )

    @functools.cached_property
    def text(self) -> str:
        fields: dict[str, Any] = {
            "version": 1,
            "equation": self.equation,
            "path": self.path,
            "blocks": self.blocks,
            "memory_limit": self.memory_limit,
            "wrt": self.wrt,
        }
        if self.semiring:
            fields.update(version=VERSION, semiring=self.semiring)
        return json.dumps(fields, separators=(",", ":"))

    @property
    def equation(self) -> str:
        return f"{','.join(self.inputs)}->{self.output}"

    def __repr__(self) -> str:
        """As a framework prints it in a program."""
        value = f"{self.equation} in {self.semiring}" if self.semiring else self.equation
        return f"{value} by {list(self.wrt)}" if self.wrt else value

    @functools.cached_property
    def _output_axes(self) -> list[tuple[int, int]]:
        axes = {label: (at, axis) for at, term in enumerate(self.inputs) for axis, label in enumerate(term)}
        return [axes[label] for label in self.output]

    def output_shape(self, shapes: Sequence[Shape]) -> list[Any]:
        return [shapes[at][axis] for at, axis in self._output_axes]

    def lengths(self, shapes: Sequence[Shape]) -> dict[str, list[Any]]:
        """The lengths of each label's axes."""
        found: dict[str, list[Any]] = {}
        for term, shape in zip(self.inputs, shapes, strict=True):
            for label, length in zip(term, shape, strict=True):
                found.setdefault(label, []).append(length)
        return found

    def stand_ins(self, shapes: Sequence[Shape]) -> tuple[tuple[int, ...], ...]:
        """The shapes, with a number for each symbol."""
        lengths = self.lengths(shapes).items()
        sizes = {label: next((n for n in all if type(n) is int), SYMBOLIC_LENGTH) for label, all in lengths}
        return tuple(tuple(sizes[label] for label in term) for term in self.inputs)

    def plan(self, shapes: Sequence[Shape], itemsize: int) -> _core.Plan:
        """Its order and slices for these shapes, fitted to its limit. The plan's labels have its letters as names."""
        return _plan(replace(self, wrt=()) if self.wrt else self, self.stand_ins(shapes), itemsize)

    def ordered(self, shapes: Sequence[Shape], itemsize: int) -> Call:
        """The call with an order, so that no thread which runs it has to search."""
        return self if self.path is not None else replace(self, path=_frozen(self.plan(shapes, itemsize).path))

    def stages(self, shapes: Sequence[Shape], itemsize: int) -> list[Part]:
        """The call, cut where the way back should find an intermediate kept. A limit or a semiring keeps none."""
        operands, keeps_none = tuple(range(len(self.inputs))), self.memory_limit is not None or self.semiring
        if len(operands) <= 2 or self.is_stage or keeps_none or not are_known(shapes):
            return [Part(self, operands)]
        room = int((_core.usable_memory() or USUAL_MEMORY) * KEPT_SHARE) // itemsize
        stages = self.plan(shapes, itemsize).stages(room)
        if len(stages) == 1:
            return [Part(self, operands)]
        calls = (replace(_of_plan(plan), is_stage=True, precision=self.precision) for plan, _ in stages)
        return [Part(call, tuple(inputs)) for call, (_, inputs) in zip(calls, stages, strict=True)]

    def steps(self, shapes: Sequence[Shape], itemsize: int) -> list[Part]:
        """The call as steps of one or two tensors. With slices or a memory limit it stays whole."""
        if len(self.inputs) <= 2 or self.memory_limit is not None or self.blocks:
            return [Part(replace(self, wrt=()), tuple(range(len(self.inputs))))]
        plan, terms, parts = self.plan(shapes, itemsize), list(self.inputs), list[Part]()
        names, steps = plan.network.names, plan.steps
        for inputs, labels in steps:
            terms.append(self.output if len(parts) == len(steps) - 1 else "".join(names[label] for label in labels))
            step = replace(self, inputs=tuple(terms[at] for at in inputs), output=terms[-1], path=None, wrt=())
            parts.append(Part(step, tuple(inputs)))
        return parts

    def batched(self, axes: Sequence[int | None]) -> Call:
        """With a new label on these axes of the operands, and first in the result."""
        used = {*"".join(self.inputs)}
        label = next(label for label in map(letter, range(len(used) + 1)) if label not in used)
        pairs = zip(self.inputs, axes, strict=True)
        inputs = tuple(term if axis is None else term[:axis] + label + term[axis:] for term, axis in pairs)
        return replace(self, inputs=inputs, output=label + self.output)

    @functools.lru_cache(MOST_KEPT)  # noqa: B019
    def with_gradients(self, wrt: tuple[int, ...]) -> Call:
        return replace(self, wrt=wrt)

    @functools.lru_cache(MOST_KEPT)  # noqa: B019
    def transposed(self, at: int) -> Call:
        """The call that takes the cotangent in the place of one operand, and gives that operand's gradient.

        Its result has each of the operand's labels once, and lacks those that nothing else has.
        """
        inputs = (*self.inputs[:at], self.output, *self.inputs[at + 1 :])
        labels = {*"".join(inputs)}
        return replace(
            self,
            inputs=inputs,
            output="".join(label for label in dict.fromkeys(self.inputs[at]) if label in labels),
            path=self.path if self.path is None else _rooted_at(self.path, len(inputs), at),
            blocks=tuple((label, length) for label, length in self.blocks if label in labels),
            wrt=(),
        )


def checked_semiring(semiring: str | None) -> str | None:
    """A user's `semiring=`, as a call holds it."""
    if semiring is not None and semiring != SUM_PRODUCT and semiring not in SEMIRINGS:
        raise ValueError(f"semiring must be one of {', '.join([SUM_PRODUCT, *SEMIRINGS])} here, not {semiring!r}")
    return None if semiring == SUM_PRODUCT else semiring


def are_known(shapes: Sequence[Shape]) -> bool:
    return all(type(length) is int for shape in shapes for length in shape)


def cached(prepare: Callable[..., Prepared]) -> Callable[..., Prepared]:
    """Keeps the results of a function whose first argument is `optimize`, where all its arguments can be compared."""
    kept = functools.lru_cache(MOST_KEPT)(prepare)

    def prepared(optimize: Any, *others: Any) -> Prepared:
        if type(optimize) is list:
            optimize = tuple(tuple(step) if type(step) is list else step for step in optimize)
        # An optimizer of the user's may have a state.
        if optimize is None or isinstance(optimize, (str, bool, tuple, Plan, Anneal)):
            try:
                return kept(optimize, *others)
            except TypeError as error:
                if "unhashable" not in str(error):
                    raise
        return prepare(optimize, *others)

    return prepared


def _like(itemsize: int) -> Dtype:
    """A type of this size, which is all that a plan knows of one."""
    return np.dtype("D" if itemsize == 16 else f"u{itemsize}")


def _frozen(path: Sequence[Sequence[int]]) -> Path:
    return tuple(map(tuple, path))


def _of_network(network: _core.Network) -> Call:
    *inputs, output = ("".join(map(letter, term)) for term in [*network.inputs, network.output])
    return Call(tuple(inputs), output)


def _of_plan(plan: _core.Plan) -> Call:
    blocks = tuple((letter(label), length) for label, length in plan.blocks)
    return replace(_of_network(plan.network), path=_frozen(plan.path), blocks=blocks)


@functools.lru_cache(MOST_KEPT)
def _plan(call: Call, shapes: tuple[tuple[int, ...], ...], itemsize: int) -> _core.Plan:
    network, dtype = _core.Network(call.equation, shapes), _like(itemsize)
    if call.path is None:
        return Options(memory_limit=call.memory_limit).search(network, dtype)
    given = network.follow(call.path, [(network.names.index(label), length) for label, length in call.blocks])
    return Search(given).run(network, dtype, call.memory_limit, False)


def _rooted_at(path: Path, operands: int, leaf: int) -> Path:
    """The same tree, with one leaf and the root exchanged."""
    alive, beside, branch, steps = list(range(operands)), list[list[int]](), leaf, list[tuple[list[int], int]]()
    for made, positions in enumerate(path, operands):
        inputs = [alive[position] for position in positions]
        alive = [*(tensor for tensor in alive if tensor not in inputs), made]
        if branch in inputs:
            beside.append([tensor for tensor in inputs if tensor != branch])
            branch = made
        else:
            steps.append((inputs, made))
    branch = leaf
    for made, others in enumerate(filter(None, reversed(beside)), operands + len(path)):
        steps.append(([branch, *others], made))
        branch = made
    alive, rooted = list(range(operands)), []
    for inputs, made in steps:
        rooted.append(tuple(map(alive.index, inputs)))
        alive = [*(tensor for tensor in alive if tensor not in inputs), made]
    return tuple(rooted) or ((0,),)
