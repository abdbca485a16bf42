"""PySCF's contractions: `lib.einsum`, `lib.contract`, and those of the solvers that choose a backend themselves."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import _core
from ._contract import contract
from ._host import Host, Place
from ._types import Array

# PySCF's keywords that only say how it would contract.
METHODS = ("optimize", "_contract", "DEBUG")


def einsum(
    scripts: str, *tensors: Any, alpha: complex = 1, beta: complex = 0, out: Array | None = None, **keywords: Any
) -> Any:
    """As in PySCF, `beta` has no effect without `out`, and one operand that is only rearranged gives a view."""
    options = {name: value for name, value in keywords.items() if name not in METHODS}
    if len(tensors) == 1 and out is None and alpha == 1 and not options:
        if (view := _core.view(scripts, np.asarray(tensors[0]))) is not None and view.ndim:
            return view
    return contract(scripts, *tensors, out=out, alpha=alpha, beta=0 if out is None else beta, **options)


def _pair(
    subscripts: str, A: Any, B: Any, alpha: complex = 1, beta: complex = 0, out: Array | None = None, **_: Any
) -> Any:
    return einsum(subscripts, A, B, alpha=alpha, beta=beta, out=out)


def _with_backend(einsum_backend: str, script: str, *tensors: Any, **keywords: Any) -> Any:
    """Whichever backend a solver has chosen."""
    return einsum(script, *tensors, **keywords)


_HELPER, _SOLVER = "pyscf.lib.numpy_helper", ("einsum_backend", "script", "tensors")
HOST = Host(
    versions=["2.15"],
    places=[
        Place(_HELPER, "einsum", ("scripts", "tensors", "kwargs"), einsum),
        Place(_HELPER, "contract", ("subscripts", "A", "B", "alpha", "beta", "out", "kwargs"), _pair, is_optional=True),
        Place("pyscf.cc.rccsdt", "_einsum", (*_SOLVER, "out", "alpha", "beta"), _with_backend, is_optional=True),
        Place("pyscf.mrpt.caspt2", "_einsum", (*_SOLVER, "alpha", "beta", "out"), _with_backend, is_optional=True),
    ],
)
