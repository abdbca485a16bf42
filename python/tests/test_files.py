"""HDF5's datasets, Zarr's arrays and mapped files."""

import einloom
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

TRANSFORM = "pqrs,pi,qj,rk,sl->ijkl"


@pytest.fixture(params=["h5py", "h5py in chunks", "zarr", "memmap"])
def store(request, tmp_path):
    """Saves an array, and gives a function that opens it anew."""
    library = np if request.param == "memmap" else pytest.importorskip(request.param.split()[0])
    file = library.File(tmp_path / "arrays.h5", "w") if request.param.startswith("h5py") else None

    def saved(name, array):
        chunks, path = tuple(-(-length // 3) for length in array.shape), str(tmp_path / f"{name}.npy")
        if file is not None:
            file.create_dataset(name, data=array, **({"chunks": chunks} if "chunks" in request.param else {}))
            return lambda: file[name]
        if library is np:
            np.save(path, array)
            return lambda: np.load(path, mmap_mode="r+")
        library.create_array(path, shape=array.shape, dtype=array.dtype, chunks=chunks)[...] = array
        return lambda: library.open_array(path)

    yield saved
    if file is not None:
        file.close()


@pytest.mark.parametrize("limit", [None, "2MiB"])
def test_integrals_are_transformed_from_file_to_file(store, limit):
    rng = np.random.default_rng(0)
    integrals, c = rng.normal(size=(28,) * 4).astype("f"), [rng.normal(size=(28, length)) for length in (5, 20, 6, 21)]
    expected = np.einsum(TRANSFORM, integrals, *c, optimize=True)
    opened, out = store("integrals", integrals), store("out", np.zeros_like(expected))
    einloom.contract(TRANSFORM, opened(), *c, out=out(), memory_limit=limit)
    assert_allclose(out()[...], expected, atol=1e-9)


def test_an_array_that_is_opened_twice_is_read_before_it_is_written(store):
    a = np.random.default_rng(0).normal(size=(500, 500))
    opened = store("a", a)
    out = opened()
    # Two maps of one file have different addresses, so nothing can tell that they are the same.
    einloom.contract("ij->ji", out if isinstance(out, np.ndarray) else opened(), out=out, memory_limit="2MiB")
    assert_array_equal(opened()[...], a.T)
