"""The rest of a backend for autoray, through which quimb and cotengra ask for any function of NumPy's.

einloom's arrays are another library's, so whatever it does not have itself is what autoray would use for that one.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any


@dataclass(frozen=True)
class _Submodule:
    """autoray wraps some of a submodule's functions, such as `linalg.svd`, so each is asked for by its whole name."""

    _find: Callable[[str], Any]
    _path: str

    def __getattr__(self, name: str) -> Any:
        return self._find(f"{self._path}.{name}")


def functions_of(library: str, module: str) -> Callable[[str], Any]:
    """A module's `__getattr__`, which raises AttributeError unless the program has imported autoray."""

    def find(path: str) -> Any:
        autoray = sys.modules.get("autoray")
        if autoray is not None and not path.rpartition(".")[2].startswith("_"):
            try:
                # To autoray, SciPy is a part of each library.
                found = _Submodule(find, path) if path == "scipy" else autoray.get_lib_fn(library, path)
                return _Submodule(find, path) if isinstance(found, ModuleType) else found
            except ImportError:
                pass
        raise AttributeError(f"module {module!r} has no attribute {path!r}")

    return find
