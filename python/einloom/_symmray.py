"""einloom inside symmray: the block products under its `tensordot`. Fermions' signs are applied before those."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from . import _core
from ._host import Host, Place
from ._notation import letter

Axes = tuple[int, ...]
_TYPES = "fdFD"


class _Sections:
    """The charges of one label, numbered."""

    def __init__(self, *indices: Any) -> None:
        lengths = {charge: length for index in indices for charge, length in index.chargemap.items()}
        self.charges: list[Hashable] = list(lengths)
        self.numbers = {charge: number for number, charge in enumerate(lengths)}
        self.bounds = np.array([0, *lengths.values()], np.intp).cumsum()


def _listed(pairs: Sequence[tuple[Any, Any]], sections: Sequence[_Sections], dtype: np.dtype[Any]) -> Any:
    numbers = [own.numbers for own in sections]
    places = [own[charge] for sector, _ in pairs for own, charge in zip(numbers, sector, strict=True)]
    blocks = [block if block.dtype == dtype else block.astype(dtype) for _, block in pairs]
    return [own.bounds for own in sections], np.array(places, np.intp), blocks


def tensordot(
    original: Callable[..., Any], a: Any, b: Any, left_axes: Axes, axes_a: Axes, axes_b: Axes, right_axes: Axes
) -> Any:
    """Blocks that are not NumPy's floats, and arrays without any, are left to symmray."""
    from symmray.sparse.sparse_array_common import maybe_keep_label

    in_a, in_b = list(a.get_sector_block_pairs()), list(b.get_sector_block_pairs())
    types = {block.dtype if type(block) is np.ndarray else None for _, block in in_a + in_b}
    if not (in_a and in_b) or any(own is None or own.char not in _TYPES for own in types):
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
        _listed(pairs, [sections[label] for label in labels], dtype)
        for pairs, labels in ((in_a, range(a.ndim)), (in_b, labels_b))
    ]
    found = _core.contract_listed(f"{terms[0]},{terms[1]}->{terms[2]}", listed, dtype)
    if found is None or not found[1]:
        return original(a, b, left_axes, axes_a, axes_b, right_axes)

    places, blocks = found
    charges = [
        [sections[label].charges[at] for at in column] for label, column in zip(kept, places.T.tolist(), strict=True)
    ]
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
