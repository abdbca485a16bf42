"""What `install` knows of a library."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple


class Place(NamedTuple):
    """A function of the library's that contracts, and einloom's in its stead."""

    module: str
    name: str
    parameters: tuple[str, ...]
    replacement: Callable[..., Any]
    # Whether older versions lack it.
    is_optional: bool = False


class Host(NamedTuple):
    # Those that are tested, each as "major.minor".
    versions: Sequence[str]
    places: Sequence[Place]
