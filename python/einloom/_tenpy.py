"""einloom inside TeNPy: its `tensordot`, and the `matvec` of its effective Hamiltonians as one network.

A call that is wrong or unusual goes to TeNPy's own function, which has the errors that its users know.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from . import _core
from ._host import Host, Place
from ._notation import letter

Labels = tuple[str | None, ...]
# The kinds of call that are remembered. A DMRG run makes a few dozen.
_MOST_KEPT = 1024
_TYPES = "fdFD"


class _Leg(NamedTuple):
    tensor: int
    axis: int


class _Network(NamedTuple):
    equation: str
    summed: Sequence[tuple[_Leg, _Leg]]
    open: Sequence[_Leg]
    labels: Labels


def _network(
    ranks: Sequence[int], summed: Sequence[tuple[_Leg, _Leg]], opened: Sequence[_Leg], labels: Labels
) -> _Network | None:
    """`None` unless every leg is used once."""
    letters = {leg: letter(at) for at, legs in enumerate([*summed, *zip(opened, strict=True)]) for leg in legs}
    if len(letters) != sum(ranks) or len(letters) != 2 * len(summed) + len(opened):
        return None
    terms = ("".join(letters[_Leg(tensor, axis)] for axis in range(rank)) for tensor, rank in enumerate(ranks))
    return _Network(f"{','.join(terms)}->{''.join(letters[leg] for leg in opened)}", summed, opened, labels)


def _are_contractible(one: Any, other: Any) -> bool:
    if one.charges is other.charges and one.slices is other.slices and one.qconj == -other.qconj:
        return True
    if one.qconj == -other.qconj and one.charges.tobytes() == other.charges.tobytes():
        return bool(one.slices.tobytes() == other.slices.tobytes())
    try:
        one.test_contractible(other)
    except ValueError:
        return False
    return True


def _contract(network: _Network, tensors: Sequence[Any]) -> Any:
    """TeNPy's array, or `None` for a call that is left to it."""
    first = tensors[0]
    info, dtype, charge = first.chinfo, first.dtype, first.qtotal
    for tensor in tensors[1:]:
        if tensor.chinfo is not info and tensor.chinfo != info:
            return None
        dtype, charge = np.promote_types(dtype, tensor.dtype), charge + tensor.qtotal
    if dtype.char not in _TYPES or not dtype.isnative:
        return None
    for one, other in network.summed:
        if not _are_contractible(tensors[one.tensor].legs[one.axis], tensors[other.tensor].legs[other.axis]):
            return None
    listed = [
        (
            [leg.slices for leg in tensor.legs],
            tensor._qdata,
            tensor._data if tensor.dtype == dtype else [block.astype(dtype) for block in tensor._data],
        )
        for tensor in tensors
    ]
    found = _core.contract_listed(network.equation, listed, dtype)
    if found is None:
        return None
    # The constructor would check all that is known here, and take longer than most contractions do.
    result = object.__new__(_array_class())
    result.legs = [tensors[leg.tensor].legs[leg.axis] for leg in network.open]
    result.shape, result.rank = tuple([leg.ind_len for leg in result.legs]), len(network.open)
    result.chinfo, result.dtype, result.qtotal = info, dtype, info.make_valid(charge)
    result._labels, (result._qdata, result._data), result._qdata_sorted = list(network.labels), found, True
    return result


@functools.cache
def _array_class() -> Any:
    from tenpy.linalg.np_conserved import Array

    return Array


def _axis(labels: Labels, name: Any) -> int:
    """Raises `ValueError` or `IndexError` if there is no such axis."""
    return range(len(labels))[name] if isinstance(name, (int, np.integer)) else labels.index(name)


@functools.lru_cache(_MOST_KEPT)
def _pair(first: Labels, second: Labels, axes: Any) -> _Network | None:
    """`None` too for a full contraction, whose result is a number, and for an outer product."""
    left, right = (range(-axes, 0), range(axes)) if isinstance(axes, int) else axes
    try:
        pairs = zip(left, right, strict=True)
        summed = [(_Leg(0, _axis(first, one)), _Leg(1, _axis(second, other))) for one, other in pairs]
    except (IndexError, ValueError):
        return None
    legs = (_Leg(tensor, axis) for tensor, labels in enumerate((first, second)) for axis in range(len(labels)))
    opened = [leg for leg in legs if not any(leg in pair for pair in summed)]
    names = [(first, second)[leg.tensor][leg.axis] for leg in opened]
    # TeNPy drops a label that both tensors would give.
    labels = tuple(name if names.count(name) == 1 else None for name in names)
    return _network((len(first), len(second)), summed, opened, labels) if summed and opened else None


def _hashable(axes: Any) -> Hashable:
    """A number, or two tuples of labels and positions. `None` for any other form."""
    if type(axes) is int:
        return axes
    if type(axes) not in (list, tuple) or len(axes) != 2:
        return None
    sides = [tuple(side) if type(side) in (list, tuple, range) else (side,) for side in axes]
    return tuple(sides) if all(isinstance(name, (str, int, np.integer)) for side in sides for name in side) else None


def tensordot(original: Callable[..., Any], a: Any, b: Any, axes: Any = 2) -> Any:
    key = _hashable(axes) if type(a) is type(b) is _array_class() else None
    network = None if key is None else _pair(tuple(a._labels), tuple(b._labels), key)
    result = None if network is None else _contract(network, (a, b))
    return original(a, b, axes) if result is None else result


class _Operator(NamedTuple):
    """One tensor of an effective Hamiltonian."""

    attribute: str
    # The labels of the state's leg that it acts on, of its own leg that meets that, and of the one that takes its place.
    acts_on: str
    meets: str
    gives: str


_LEFT, _RIGHT = _Operator("LP", "vL", "vR", "vR*"), _Operator("RP", "vR", "vL", "vL*")
_SITES = _Operator("W0", "p0", "p0*", "p0"), _Operator("W1", "p1", "p1*", "p1")
_LEFT_AND_SITE = _Operator("LHeff", "(vL.p0)", "(vR.p0*)", "(vR*.p0)")
_SITE_AND_RIGHT = [_Operator("RHeff", f"({p}.vR)", f"({p}*.vL)", f"({p}.vL*)") for p in ("p0", "p1")]


@functools.lru_cache(_MOST_KEPT)
def _hamiltonian(operators: tuple[_Operator, ...], labels: tuple[Labels, ...]) -> _Network | None:
    """The operators are a chain from left to right, and the state is the last tensor."""

    def leg(tensor: int, name: str) -> _Leg:
        return _Leg(tensor, labels[tensor].index(name))

    state = len(operators)
    try:
        summed = [(leg(at, "wR"), leg(at + 1, "wL")) for at in range(state - 1)]
        summed += [(leg(at, own.meets), leg(state, own.acts_on)) for at, own in enumerate(operators)]
        opened = {own.acts_on: leg(at, own.gives) for at, own in enumerate(operators)}
        return _network(
            [len(own) for own in labels], summed, [opened[str(name)] for name in labels[state]], labels[state]
        )
    except (KeyError, ValueError):
        return None


def _matvec(original: Callable[..., Any], hamiltonian: Any, theta: Any, *operators: _Operator) -> Any:
    tensors = [*(getattr(hamiltonian, operator.attribute) for operator in operators), theta]
    if all(type(tensor) is _array_class() for tensor in tensors):
        network = _hamiltonian(operators, tuple([tuple(tensor._labels) for tensor in tensors]))
        if network is not None and (result := _contract(network, tensors)) is not None:
            return result
    return original(hamiltonian, theta)


def zero_site_matvec(original: Callable[..., Any], self: Any, theta: Any) -> Any:
    return _matvec(original, self, theta, _LEFT, _RIGHT)


def one_site_matvec(original: Callable[..., Any], self: Any, theta: Any) -> Any:
    if not self.combine:
        return _matvec(original, self, theta, _LEFT, _SITES[0], _RIGHT)
    return _matvec(
        original, self, theta, *((_LEFT_AND_SITE, _RIGHT) if self.move_right else (_LEFT, _SITE_AND_RIGHT[0]))
    )


def two_site_matvec(original: Callable[..., Any], self: Any, theta: Any) -> Any:
    operators = (_LEFT_AND_SITE, _SITE_AND_RIGHT[1]) if self.combine else (_LEFT, *_SITES, _RIGHT)
    return _matvec(original, self, theta, *operators)


_MATVECS = {"ZeroSiteH": zero_site_matvec, "OneSiteH": one_site_matvec, "TwoSiteH": two_site_matvec}
HOST = Host(
    versions=("1.1",),
    places=[
        Place("tenpy.linalg.np_conserved", "tensordot", ("a", "b", "axes"), tensordot, falls_back=True),
        *(
            Place("tenpy.algorithms.mps_common", f"{name}.matvec", ("self", "theta"), matvec, falls_back=True)
            for name, matvec in _MATVECS.items()
        ),
    ],
)
