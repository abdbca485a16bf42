"""A four-index transform of integrals in a file, under a memory limit, beside reading the file and contracting it."""

from __future__ import annotations

import argparse
import tempfile
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import einloom
import h5py
import numpy as np

TRANSFORM = "pqrs,pi,qj,rk,sl->ijkl"
ROUNDS = 3
# The limit is this part of the integrals in float64.
LIMIT_PART = 10


def seconds_of(call: Callable[[], object]) -> float:
    return min(timeit.repeat(call, number=1, repeat=ROUNDS))


def transform(opened: Callable[[], Any], coefficients: list[Any], limit: int | None) -> Any:
    return einloom.contract(TRANSFORM, opened(), *coefficients, memory_limit=limit)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orbitals", type=int, default=100)
    size, rng = parser.parse_args().orbitals, np.random.default_rng(0)
    integrals, few = rng.random((size,) * 4), size // 5
    limit = integrals.nbytes // LIMIT_PART
    with tempfile.TemporaryDirectory() as folder, h5py.File(Path(folder, "integrals.h5"), "w") as file:
        plain = file.create_dataset("plain", data=integrals)
        chunked = file.create_dataset("chunked", data=integrals, chunks=True)
        np.save(single := Path(folder, "single.npy"), integrals.astype("f"))
        del integrals
        # How each is opened for the limit, and how it is read whole.
        forms: dict[str, tuple[Callable[[], Any], Callable[[], Any]]] = {
            "HDF5": (lambda: plain, lambda: plain[()]),
            "HDF5 in chunks": (lambda: chunked, lambda: chunked[()]),
            "float32 memmap": (partial(np.load, single, mmap_mode="r"), partial(np.load, single)),
        }
        for shape in (few,) * 4, (few, size - few) * 2, (size,) * 4:
            coefficients = [rng.random((size, length)) for length in shape]
            for name, (opened, read) in forms.items():
                limited = seconds_of(partial(transform, opened, coefficients, limit))
                whole = seconds_of(partial(transform, read, coefficients, None))
                print(f"{shape!s:22} {name:16} {limited:6.2f} s {limited / whole:6.2f}x", flush=True)


if __name__ == "__main__":
    main()
