"""einloom inside symmray: the block products under its `tensordot`. Fermions' signs are applied before those."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from . import _core
from ._host import Host, Place
from ._notation import letter
from ._types import Dtype

Axes = tuple[int, ...]
_TYPES = "fdFD"


class _Sections:
    """The charges of one label, numbered."""

    def __init__(self, *indices: Any) -> None:
        lengths = {charge: length for index in indices for charge, length in index.chargemap.items()}
        self.charges: list[Hashable] = list(lengths)
        self.numbers = {charge: number for number, charge in enumerate(lengths)}
        self.bounds = np.array([0, *lengths.values()], np.intp).cumsum()


class _Stored(NamedTuple):
    """An array's blocks. There can be a million, so loops over them are left to `map` and `zip`."""

    sectors: Sequence[Any]
    blocks: Sequence[Any]
    # `None` unless they are NumPy's arrays.
    types: set[Dtype] | None

    @staticmethod
    def of(array: Any) -> _Stored:
        pairs = list(array.get_sector_block_pairs())
        sectors, blocks = (list(map(operator.itemgetter(side), pairs)) for side in (0, 1))
        are_arrays = set(map(type, blocks)) == {np.ndarray}
        return _Stored(sectors, blocks, set(map(operator.attrgetter("dtype"), blocks)) if are_arrays else None)

    def listed(self, sections: Sequence[_Sections], dtype: Dtype) -> Any:
        places = np.empty((len(self.sectors), len(sections)), np.intp)
        for axis, own in enumerate(sections):
            numbers = map(own.numbers.__getitem__, map(operator.itemgetter(axis), self.sectors))
            places[:, axis] = np.fromiter(numbers, np.intp, len(places))
        blocks = self.blocks if self.types == {dtype} else [block.astype(dtype) for block in self.blocks]
        return [own.bounds for own in sections], places, blocks


def tensordot(
    original: Callable[..., Any], a: Any, b: Any, left_axes: Axes, axes_a: Axes, axes_b: Axes, right_axes: Axes
) -> Any:
    """Blocks that are not NumPy's floats, and arrays without any, are left to symmray."""
    from symmray.sparse.sparse_array_common import maybe_keep_label

    in_a, in_b = _Stored.of(a), _Stored.of(b)
    types = in_a.types | in_b.types if in_a.types and in_b.types else None
    if types is None or any(own.char not in _TYPES for own in types):
        return original(a, b, left_axes, axes_a, axes_b, right_axes)
    dtype = np.result_type(*types)

    # The axes of `a` have the first labels. An index lists only the charges that its own array needs.
    summed = dict(zip(axes_b, axes_a, strict=True))
    labels_b = [summed.get(axis, a.ndim + axis) for axis in range(b.ndim)]
    kept = [*left_axes, *(a.ndim + axis for axis in right_axes)]
    indices = [*a.indices, *b.indices]
    sections = {label: _Sections(indices[label]) for label in kept}
    sections |= {axis: _Sections(a.indices[axis], b.indices[other]) for other, axis in summed.items()}
    terms = ["".join(map(letter, labels)) for labels in (range(a.ndim), labels_b, kept)]
    listed = [
        stored.listed([sections[label] for label in labels], dtype)
        for stored, labels in ((in_a, range(a.ndim)), (in_b, labels_b))
    ]
    found = _core.contract_listed(f"{terms[0]},{terms[1]}->{terms[2]}", listed, dtype)
    if found is None or not found[1]:
        return original(a, b, left_axes, axes_a, axes_b, right_axes)

    places, blocks = found
    columns = zip(kept, places.T.tolist(), strict=True)
    charges = [list(map(sections[label].charges.__getitem__, column)) for label, column in columns]
    unused = [set(sections[label].charges).difference(used) for label, used in zip(kept, charges, strict=True)]
    return a.new_with(
        indices=tuple(
            indices[label].drop_charges(own) if own else indices[label] for label, own in zip(kept, unused, strict=True)
        ),
        charge=a.symmetry.combine(a.charge, b.charge),
        blocks=dict(zip(zip(*charges, strict=True) if kept else [()], blocks, strict=True)),
        label=maybe_keep_label(a.label, b.label),
    )


_PARAMETERS = ("a", "b", "left_axes", "axes_a", "axes_b", "right_axes")
HOST = Host(
    versions=("0.5",),
    places=[
        Place("symmray.sparse.sparse_array_common", name, _PARAMETERS, tensordot, falls_back=True)
        for name in ("_tensordot_blockwise", "_tensordot_via_fused")
    ],
)
