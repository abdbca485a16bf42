"""An order of contraction, with its cost."""

from __future__ import annotations

import html
import math
import os
import secrets
from pathlib import Path
from typing import Any

from . import _core

# The lines of a plan's table that a notebook shows: the first, and the last with its totals.
SHOWN_LINES = 60


def whole(count: float) -> int | float:
    return int(count) if math.isfinite(count) else count


class Plan:
    """An order and its slices, from `contract_path`. It prints as a table, and shows its pictures in a notebook.

    It can be pickled, and is a value for `optimize=`.

    >>> import einloom
    >>> _, plan = einloom.contract_path("ij,jk,k->i", (2, 30), (30, 40), (40,), shapes=True)
    >>> plan.path, plan.multiplications
    ([(1, 2), (0, 1)], 1260)
    """

    def __init__(self, inner: _core.Plan) -> None:
        self._inner = inner

    @property
    def path(self) -> list[tuple[int, ...]]:
        """The order, in NumPy's form."""
        return [tuple(step) for step in self._inner.path]

    @property
    def block_lengths(self) -> dict[str, int]:
        """For each sliced label, how many of its values go into one slice."""
        names = self._inner.network.names
        return {names[label]: length for label, length in self._inner.blocks}

    @property
    def slices(self) -> int | float:
        """The number of slices: 1 if no label is sliced."""
        return whole(self._inner.slices)

    @property
    def multiplications(self) -> int | float:
        """Those of all steps over all slices. A count is exact up to 2^53, and infinite from 2^1024."""
        return whole(self._inner.multiplications)

    @property
    def largest_intermediate(self) -> int | float:
        """The elements of the largest tensor that a step makes in one slice."""
        return whole(self._inner.largest_intermediate)

    def save(self, file: str | os.PathLike[str]) -> None:
        """Writes the network file that the `einloom` command reads. The file is replaced only once it is complete.

        >>> import einloom, tempfile
        >>> _, plan = einloom.contract_path("ij,j->i", (2, 3), (3,), shapes=True)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     plan.save(f"{folder}/plan.json")
        ...     einloom.Plan.load(f"{folder}/plan.json") == plan
        True
        """
        path = Path(file).resolve()
        partial = path.with_name(f".einloom-{secrets.token_hex(8)}")
        try:
            partial.write_text(self._inner.to_json() + "\n", encoding="utf-8")
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    @staticmethod
    def load(file: str | os.PathLike[str]) -> Plan:
        """Reads a network file that has a path, as `save` and `einloom plan -o` write."""
        return _from_json(Path(file).read_text(encoding="utf-8-sig"))

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_json, (self._inner.to_json(),)

    def __eq__(self, other: object) -> bool:
        return self._inner.to_json() == other._inner.to_json() if isinstance(other, Plan) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._inner.to_json())

    def __repr__(self) -> str:
        return self._inner.table()

    def _repr_html_(self) -> str:
        lines = repr(self).splitlines()
        if len(lines) > SHOWN_LINES:
            lines[SHOWN_LINES // 2 : -SHOWN_LINES // 2] = ["..."]
        table = html.escape("\n".join(lines))
        pictures = self._inner.network.picture() + self._inner.picture()
        return f'<div style="background: white; color: #222; overflow-x: auto">{pictures}<pre>{table}</pre></div>'


def _from_json(text: str) -> Plan:
    """Stored pickles name this function, so it keeps its name and its place."""
    return Plan(_core.Plan.from_json(text))
