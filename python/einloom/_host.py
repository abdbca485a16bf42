"""What `install` knows of a library."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple


class Place(NamedTuple):
    """A function of the library's that contracts, and einloom's in its stead."""

    module: str
    # That of a method is "Class.method".
    name: str
    parameters: tuple[str, ...]
    replacement: Callable[..., Any]
    # Whether older versions lack it.
    is_optional: bool = False
    # Whether the replacement first takes the library's own function, for the calls that it leaves to that.
    falls_back: bool = False


class Host(NamedTuple):
    # Those that are tested, each as "major.minor".
    versions: Sequence[str]
    places: Sequence[Place]
