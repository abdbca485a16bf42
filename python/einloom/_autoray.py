"""The rest of a backend for autoray, through which quimb and cotengra ask for any function of NumPy's.

einloom's arrays are NumPy's, so whatever it does not have itself is what autoray would use for NumPy.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass
from types import ModuleType
from typing import Any


@dataclass(frozen=True)
class _Submodule:
    """autoray wraps some of a submodule's functions, such as `linalg.svd`, so each is asked for by its whole name."""

    _path: str

    def __getattr__(self, name: str) -> Any:
        return numpy_function(f"{self._path}.{name}")


def numpy_function(path: str) -> Any:
    """Raises AttributeError unless the program has imported autoray."""
    autoray = sys.modules.get("autoray")
    if autoray is not None and not path.rpartition(".")[2].startswith("_"):
        try:
            # To autoray, SciPy is a part of NumPy.
            found = _Submodule(path) if path == "scipy" else autoray.get_lib_fn("numpy", path)
            return _Submodule(path) if isinstance(found, ModuleType) else found
        except ImportError:
            pass
    raise AttributeError(f"module 'einloom' has no attribute {path!r}")
