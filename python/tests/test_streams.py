"""Operands and results that have nothing but a shape, a type and slicing."""

import einloom
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

TRANSFORM, LIMIT = "pqrs,pi,qj,rk,sl->ijkl", "1MiB"


class Stored:
    """It counts how often each element is read or written, and fails after so many transfers."""

    def __init__(self, numbers, chunks=None, lasts=10**9, error=None):
        self.numbers, self.shape, self.dtype, self.chunks = numbers, numbers.shape, numbers.dtype, chunks
        self.times, self.lasts, self.error = np.zeros(self.shape, int), lasts, error

    def _count(self, index):
        self.lasts -= 1
        if self.lasts < 0:
            raise self.error
        self.times[index] += 1

    def __getitem__(self, index):
        self._count(index)
        return self.numbers[index].copy()

    def __setitem__(self, index, numbers):
        self._count(index)
        self.numbers[index] = numbers


def draw(*shape, dtype="d"):
    return np.random.default_rng(shape).integers(-3, 4, shape).astype(dtype)


@pytest.mark.parametrize("dtype", ["d", "f", ">f8", "h", "?", "e", "D"])
@pytest.mark.parametrize("chunks", [None, (2, 7, 9, 30)])
def test_a_transform_reads_and_writes_each_element_once(dtype, chunks):
    integrals, c = draw(30, 30, 30, 30, dtype=dtype), [draw(30, 6)] * 4
    expected = np.einsum(TRANSFORM, integrals, *c, optimize=True)
    for limit in LIMIT, None:
        file, out = Stored(integrals, chunks), Stored(np.empty_like(expected))
        assert einloom.contract(TRANSFORM, file, *c, out=out, memory_limit=limit) is out
        assert_array_equal(out.numbers, expected)
        assert (file.times == 1).all() and (out.times == 1).all()


def test_planning_reads_nothing():
    file, c = Stored(draw(30, 30, 30, 30), lasts=0, error=AssertionError()), [draw(30, 6)] * 4
    assert len(einloom.contract_path(TRANSFORM, file, *c, memory_limit=LIMIT)[0]) == 4
    assert len(einloom.einsum_path(TRANSFORM, file, *c)[0]) == 5
    with pytest.raises(MemoryError, match="limit"):
        einloom.contract(TRANSFORM, file, *c, memory_limit=10)


def test_every_ability_takes_a_stream():
    a, b = draw(500, 600), draw(600, 8)
    within = {"memory_limit": LIMIT}
    for options in {"semiring": "max-plus"}, {"semiring": "boolean"}, {"conjugate": 1}:
        expected = einloom.contract("ij,jk", a, b, **options)
        assert_array_equal(einloom.contract("ij,jk", Stored(a), b, **options, **within), expected, strict=True)
    with pytest.warns(RuntimeWarning, match="not simplified"):
        assert_array_equal(einloom.contract("ij,jk", Stored(a), b, simplify=True, **within), a @ b)
    mantissa, exponent = einloom.contract("ij,jk", Stored(a * 1e200), b * 1e200, strip_exponent=True, **within)
    assert_allclose(mantissa * 10 ** (exponent - 400), a @ b, atol=1e-9)
    value, (by_a, by_b) = einloom.gradients("ij,jk", Stored(a), b, cotangent=Stored(a @ b), **within)
    for found, expected in (value, a @ b), (by_a, a @ b @ b.T), (by_b, a.T @ a @ b):
        assert_array_equal(found, expected)
    assert_array_equal(einloom.contract_expression("ij,jk", a.shape, b.shape, **within)(Stored(a), b), a @ b)
    assert_array_equal(einloom.contract_expression("ij,jk", Stored(a), b.shape, constants=[0], **within)(b), a @ b)
    (both,) = einloom.contract_many([[einloom.Term("ij,jk", [0, 1])] * 2], Stored(a), b, **within)
    assert_array_equal(both, 2 * a @ b)
    out = Stored(a.astype("f"))
    einloom.contract("ij,jk,lk->il", a, b, b, out=out, alpha=2, beta=3, **within)
    assert_array_equal(out.numbers, 2 * a @ b @ b.T + 3 * a)


@pytest.mark.parametrize("error", [OSError(5, "the disk is gone"), KeyboardInterrupt()])
def test_a_failed_read_or_write_is_raised_as_it_is(error):
    a = draw(500, 600)
    for limit, lasts in (LIMIT, 3), (None, 0):
        failing = Stored(a.copy(), lasts=lasts, error=error)
        with pytest.raises(type(error)) as raised:
            einloom.contract("ij->i", failing, memory_limit=limit)
        assert raised.value is error and failing.lasts == -1
        failing.lasts = lasts
        with pytest.raises(type(error)) as raised:
            einloom.contract("ij,j->ij", a, a[0], out=failing, memory_limit=limit)
        assert raised.value is error and failing.lasts == -1


def test_wrong_shapes_are_refused():
    a = draw(500, 600)
    short = Stored(a[:499])
    short.shape = a.shape
    with pytest.raises(ValueError, match="was asked of an operand"):
        einloom.contract("ij->i", short, memory_limit=LIMIT)
    out = Stored(a.copy())
    with pytest.raises(ValueError, match="shape"):
        einloom.contract("ij->ji", a, out=out, memory_limit=LIMIT)
    assert not out.times.any()


def test_a_stream_can_be_operand_and_out():
    a = draw(600, 600)
    both = Stored(a.copy())
    einloom.contract("ij->ji", both, out=both, memory_limit=LIMIT)
    assert_array_equal(both.numbers, a.T)


@pytest.mark.parametrize("shape", [(), (0, 5), (1,)])
def test_streams_with_one_element_or_none(shape):
    a, out = draw(*shape) + 5, Stored(np.zeros(shape))
    einloom.contract("...,...->...", Stored(np.asarray(a)), a, out=out, memory_limit=LIMIT)
    assert_array_equal(out.numbers, a * a)
