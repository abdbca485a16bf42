"""Operands of any mix of types, and narrow types, at sizes at which they are read in place."""

import itertools

import einloom
import numpy as np
import pytest
from numpy.testing import assert_array_equal

TYPES = [np.dtype(letter) for letter in "?bBhHiIqQefdFD"]
EQUATION, SHAPES = "ijk,kj->i", [(23, 67, 75), (75, 67)]


def draw(shape, dtype, seed=0):
    """Mostly zeros, so that sums of truth values differ. Every sum is exact in float32."""
    rng, dtype = np.random.default_rng([seed, len(shape)]), np.dtype(dtype)
    numbers = rng.integers(0 if dtype.kind in "bu" else -100, 100, shape) * (rng.random(shape) < 0.015)
    return (numbers * (1 + 2j) if dtype.kind == "c" else numbers).astype(dtype)


def by_numpy(equation, *operands):
    dtype = np.result_type(*(operand.dtype for operand in operands))
    wide = dtype if dtype.kind in "biuc" else np.float64
    return np.einsum(equation, *(operand.astype(wide) for operand in operands)).astype(dtype)


@pytest.mark.parametrize("first", TYPES)
def test_every_pair_of_types_gives_what_numpy_gives(first):
    for second, limit in itertools.product(TYPES, [None, "256KiB"]):
        a, b = draw(SHAPES[0], first)[::-1], np.asfortranarray(draw(SHAPES[1], second))
        for _ in range(2):
            found = einloom.contract(EQUATION, a, b, memory_limit=limit)
            assert_array_equal(found, by_numpy(EQUATION, a, b), strict=True)


@pytest.mark.parametrize("dtype", "?bBhHe")
def test_narrow_products_and_their_gradients(dtype):
    a, b, weights = draw((150, 1300), dtype), draw((1300, 90), dtype, 1), draw((150, 90), dtype, 2)
    assert_array_equal(einloom.einsum("ij,jk", a, b), by_numpy("ij,jk", a, b), strict=True)
    value, (by_a,) = einloom.gradients("ij,jk", a, b, cotangent=weights, wrt=0, memory_limit="1MiB")
    assert_array_equal(value, by_numpy("ij,jk", a, b), strict=True)
    assert_array_equal(by_a, by_numpy("ik,jk->ij", weights, b), strict=True)


@pytest.mark.parametrize("name", ["float16", "bfloat16"])
@pytest.mark.parametrize("limit", [None, "256KiB"])
def test_short_floats_are_rounded_once(name, limit):
    dtype = np.float16 if name == "float16" else pytest.importorskip("ml_dtypes").bfloat16
    a, b, c = (
        np.random.default_rng(0).integers(-9, 10, shape).astype(dtype) for shape in [(90, 700), (700, 60), (60,)]
    )
    exact = np.einsum("ij,jk,k->i", *(x.astype("d") for x in (a, b, c)), optimize=True) / 64
    assert (exact.astype(dtype).astype("d") != exact).any()
    found = einloom.contract("ij,jk,k->i", a, b, (c.astype("d") / 64).astype(dtype), memory_limit=limit)
    assert found.dtype == dtype
    assert_array_equal(found.astype("d"), exact.astype(dtype).astype("d"))
    assert einloom.contract("ij,jk->ik", a, b.astype("f"), memory_limit=limit).dtype == np.float32


@pytest.mark.filterwarnings("ignore:converting")
@pytest.mark.parametrize("types", ["ef", "fd", "id", "ee", "dD"])
def test_the_smallest_limit_that_is_named_is_accepted(types):
    a, b = draw((90, 700), types[0]), draw((700, 60), types[1])
    with pytest.raises(MemoryError) as refusal:
        einloom.contract("ij,jk", a, b, memory_limit=1)
    smallest = int(str(refusal.value).split()[-2])
    assert_array_equal(einloom.contract("ij,jk", a, b, memory_limit=smallest), by_numpy("ij,jk", a, b))


def test_any_byte_but_zero_is_true():
    a = draw((200, 300), "B")
    assert_array_equal(einloom.einsum("ij,kj", a.view("?"), a.view("?")), (a > 0) @ (a > 0).T, strict=True)
    assert_array_equal(einloom.einsum("ij,j", a.view("?"), np.arange(300.0)), (a > 0) @ np.arange(300.0))


@pytest.mark.parametrize("limit", [None, "512KiB"])
def test_what_the_library_cannot_read_in_place_is_converted(limit):
    a, b = draw(SHAPES[0], "d"), draw(SHAPES[1], "f")
    unaligned = np.zeros(a.shape, "i1,d")["f1"]
    unaligned[...] = a
    for given in a.astype(">f8"), a.astype(">i2"), unaligned:
        assert_array_equal(einloom.contract(EQUATION, given, b, memory_limit=limit), by_numpy(EQUATION, a, b))
    found = einloom.contract(EQUATION, a + 0.5 * np.sign(a), b, dtype="i4", casting="unsafe", memory_limit=limit)
    assert_array_equal(found, by_numpy(EQUATION, a, b).astype("i4"), strict=True)
