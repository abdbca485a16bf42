"""einloom inside another library, in place of functions that its modules have already bound."""

from __future__ import annotations

import functools
import importlib
import inspect
import operator
import threading
from collections.abc import Callable
from types import CodeType, FunctionType, TracebackType
from typing import Any, NamedTuple

from . import _pyscf, _symmray, _tenpy
from ._host import Host
from ._warnings import warn

HOSTS = {"pyscf": _pyscf.HOST, "symmray": _symmray.HOST, "tenpy": _tenpy.HOST}


class _Body(NamedTuple):
    """All that a function does, apart from its identity."""

    code: CodeType
    defaults: tuple[Any, ...] | None
    keyword_defaults: dict[str, Any] | None

    @staticmethod
    def of(function: FunctionType) -> _Body:
        return _Body(function.__code__, function.__defaults__, function.__kwdefaults__)

    def give_to(self, function: FunctionType) -> None:
        function.__code__, function.__defaults__, function.__kwdefaults__ = self


def _forward(*arguments: Any, _replacement: Callable[..., Any], **keywords: Any) -> Any:
    """It runs with the host's globals, so it uses none."""
    return _replacement(*arguments, **keywords)


_lock = threading.Lock()
# For each host that einloom is in: the installations that are not undone, and the functions with their own bodies.
_installations: dict[str, set[Installation]] = {}
_originals: dict[str, dict[FunctionType, _Body]] = {}


class Installation:
    """What `install` returns. Calling it undoes that, and so does the end of a `with` block.

    >>> import einloom
    >>> undo = einloom.install("pyscf")  # doctest: +SKIP
    >>> undo()  # doctest: +SKIP
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def __call__(self) -> None:
        with _lock:
            _installations[self._name].discard(self)
            if not _installations[self._name]:
                for function, body in _originals.pop(self._name, {}).items():
                    body.give_to(function)

    def __enter__(self) -> Installation:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        self()


def _replacements(name: str, host: Host) -> dict[FunctionType, Callable[..., Any]]:
    """The host's functions, once all of them are known to be as expected."""
    version, found, missing = importlib.import_module(name).__version__, {}, []
    for place in host.places:
        try:
            function = operator.attrgetter(place.name)(importlib.import_module(place.module))
        except (AttributeError, ModuleNotFoundError):
            function = None
        if function is None and place.is_optional:
            missing.append(f"{place.module}.{place.name}")
        elif isinstance(function, FunctionType) and _parameters(function) == place.parameters:
            found[function] = (
                functools.partial(place.replacement, _copy(function)) if place.falls_back else place.replacement
            )
        else:
            raise RuntimeError(
                f"einloom is not installed in {name} {version}, whose {place.module}.{place.name} is not a function"
                f" of ({', '.join(place.parameters)}) as in the known versions, {' and '.join(host.versions)}"
            )
    if missing or ".".join(version.split(".")[:2]) not in host.versions:
        lacks = f", which lacks {' and '.join(missing)}" if missing else ""
        warn(f"einloom is not tested in {name} {version}{lacks}: some of its contractions may not reach einloom")
    return found


def _copy(function: FunctionType) -> FunctionType:
    """A function that goes on doing what this one does now."""
    copy = FunctionType(function.__code__, function.__globals__)
    _Body.of(function).give_to(copy)
    return copy


def _parameters(function: FunctionType) -> tuple[str, ...] | None:
    """A closure cannot take another body."""
    return None if function.__closure__ else tuple(inspect.signature(function).parameters)


def install(name: str) -> Installation:
    """Has the library "pyscf", "symmray" or "tenpy" contract with einloom, whatever has been imported so far.

    The result undoes that when it is called, and is a context manager. An untested version of the library gets a
    warning, or if its functions have changed, an error and no installation.

    >>> import einloom
    >>> einloom.install("numpy")
    Traceback (most recent call last):
    ValueError: einloom cannot be installed in 'numpy': use one of pyscf, symmray, tenpy
    """
    if name not in HOSTS:
        raise ValueError(f"einloom cannot be installed in {name!r}: use one of {', '.join(HOSTS)}")
    with _lock:
        if name not in _originals:
            replacements = _replacements(name, HOSTS[name])
            _originals[name] = {function: _Body.of(function) for function in replacements}
            for function, replacement in replacements.items():
                _Body(_forward.__code__, None, {"_replacement": replacement}).give_to(function)
        installation = Installation(name)
        _installations.setdefault(name, set()).add(installation)
    return installation
