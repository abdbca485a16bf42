"""`einsum`, `tensordot` and `transpose` against NumPy's."""

import tracemalloc
import warnings
from fractions import Fraction

import cases
import einloom
import numpy as np
import pytest
from numpy.testing import assert_array_equal

TYPES = [*"?bBhHiIlLqQefdgFDGO", ">f8", ">i4", ">c8"]


def outcome(call, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return call(*arguments, **options)
        except (TypeError, ValueError, IndexError) as error:
            return next(kind for kind in (TypeError, ValueError, IndexError) if isinstance(error, kind))


def assert_same(found, wanted, case):
    assert type(found) is type(wanted) or (np.isscalar(wanted) and found.dtype == wanted.dtype), case
    if isinstance(wanted, np.ndarray):
        assert (found.shape, found.dtype) == (wanted.shape, wanted.dtype), case
    assert_array_equal(found, wanted, err_msg=str(case))


def memory_order(array):
    return [axis for axis in np.argsort(np.abs(array.strides), kind="stable") if array.shape[axis] > 1]


@pytest.mark.parametrize("dtype", TYPES)
def test_random_equations(dtype):
    for seed in range(150):
        rng = np.random.default_rng(seed)
        equation, shapes = cases.equation(rng, most_operands=2 if dtype == "e" else 4)
        operands = [cases.array(rng, shape, dtype) for shape in shapes]
        found, wanted = einloom.einsum(equation, *operands), cases.reference(equation, *operands)
        assert_same(found, wanted, (seed, equation, shapes))
        assert np.shares_memory(found, operands[0]) == np.shares_memory(wanted, operands[0])


@pytest.mark.parametrize("order", "KCFA")
def test_the_result_lies_in_memory_as_numpy_s(order):
    for seed in range(1000):
        rng = np.random.default_rng(seed)
        equation, shapes = cases.equation(rng, lengths=(2, 3, 4, 2))
        operands = [cases.array(rng, shape, "d") for shape in shapes]
        found, wanted = (einsum(equation, *operands, order=order) for einsum in (einloom.einsum, np.einsum))
        assert memory_order(found) == memory_order(wanted), (seed, equation, shapes)


def test_promotion_casting_and_out():
    kinds = [*"?bBhilfdFD", ">f8"]
    for seed in range(3000):
        rng = np.random.default_rng(seed)
        equation, shapes = cases.equation(rng, most_operands=3, lengths=(2, 3, 2))
        operands = [abs(cases.array(rng, shape, "b")).astype(rng.choice(kinds)) for shape in shapes]
        options = {"casting": str(rng.choice(["safe", "safe", "same_kind", "unsafe", "no", "equiv"]))}
        if rng.random() < 0.4:
            options["dtype"] = rng.choice(kinds[3:-1])
        outs = [None, None]
        if rng.random() < 0.5:
            out = cases.array(rng, np.shape(np.einsum(equation, *operands)), rng.choice(kinds[3:]))
            outs = [np.array(out, order="K"), np.array(out, order="K")]
        found, wanted = (
            outcome(einsum, equation, *operands, out=out, **options)
            for einsum, out in zip((einloom.einsum, np.einsum), outs, strict=True)
        )
        assert_same(found, wanted, (seed, equation, options))
        assert outs[0] is None or found is outs[0] or isinstance(found, type)


def test_lists_scalars_and_sublists():
    a = np.arange(6, dtype="f").reshape(2, 3)
    calls = [
        ("ij,j,->i", a, [1, 2, 3], 2.5),
        (b"ij->ji", a),
        (",", 3, True),
        (a, [0, 27], a, [51, 27]),
        (a, [..., 1], [1, 2, 3], np.array([1]), [...]),
        (a, range(2), (1,)),
        (a, [0, 1.5]),
        (a, [0, -1]),
        (a, [0, 1], [2]),
        (a,),
        ("i1", a),
        ("i...->i", a),
        ("ij,ij", a, np.array([["x"] * 3] * 2)),
    ]
    for call in calls:
        assert_same(outcome(einloom.einsum, *call), outcome(np.einsum, *call), call)


def test_there_is_no_ceiling_on_labels_or_operands():
    shear = np.array([[1, 1], [0, 1]])
    arguments = [part for at in range(200) for part in (shear, [at, at + 1])]
    assert_array_equal(einloom.einsum(*arguments), [[1, 200], [0, 1]])
    axes = 64 if np.__version__ >= "2" else 32
    tall = np.arange(4.0).reshape([2, *[1] * (axes - 2), 2])
    assert_array_equal(einloom.einsum(tall, range(axes), tall, range(axes), range(axes)[::-1]), (tall * tall).T)
    with pytest.raises(ValueError):
        einloom.einsum(tall, range(axes), [1.0], [99])


def test_arrays_that_are_not_aligned():
    a = np.arange(12.0).reshape(3, 4)
    shifted = np.frombuffer(b"x" + a.tobytes(), offset=1).reshape(3, 4)
    fields = np.zeros((3, 4), [("z", "D"), ("x", "d")])
    fields["z"] = a + 1j
    for operand in (shifted, fields["z"]):
        assert_array_equal(einloom.einsum("ij,kj", operand, operand), operand @ operand.T)
        assert_array_equal(einloom.tensordot(operand, operand, (0, 0)), operand.T @ operand)
    einloom.einsum("ij,ij->ij", a + 0j, a + 0j, out=fields["z"])
    assert_array_equal(fields["z"], a * a)


def test_out_may_overlap_an_operand():
    a = np.arange(200.0 * 200).reshape(200, 200) % 7
    wanted = a @ a
    assert einloom.einsum("ij,jk->ik", a, a, out=a.T).base is a
    assert_array_equal(a.T, wanted)
    with pytest.raises(ValueError, match="read-only"):
        einloom.einsum("ij,jk->ik", a, a, out=np.broadcast_to(0.0, a.shape))


@pytest.mark.parametrize("dtype", "bHilfdFD")
def test_operands_and_results_are_not_copied(dtype):
    a = np.ones((500, 1000), dtype)[::-1, ::2]
    out = np.empty_like(a)
    tracemalloc.start()
    einloom.einsum("ij,ij->ji", a, a), einloom.tensordot(a, a[0], 1), einloom.contract("ij,ij->ji", a, a, out=out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < a.nbytes / 10


def test_objects_stay_exact():
    a = np.array([[Fraction(1, 3), 10**30], [1, Fraction(2, 7)]], dtype=object)
    assert_array_equal(einloom.einsum("ij,jk,kl", a, a, a), a @ a @ a)


def test_tensordot():
    for seed in range(1500):
        rng = np.random.default_rng(seed)
        a, b = (
            cases.array(rng, rng.choice([1, 2, 2, 2, 3], rng.integers(5)), rng.choice([*"dddddfFli?gO"])) for _ in "ab"
        )
        count = rng.integers(3)
        axes = int(count) if rng.random() < 0.3 else [[int(axis) for axis in rng.integers(-3, 3, count)] for _ in "ab"]
        found, wanted = (outcome(tensordot, a, b, axes) for tensordot in (einloom.tensordot, np.tensordot))
        if isinstance(wanted, type):
            assert found in (ValueError, IndexError), (seed, axes)
        else:
            assert_same(found, wanted, (seed, axes))


def test_transpose_gives_a_view():
    a = np.arange(24).reshape(2, 3, 4)
    assert_same(einloom.transpose(a, axes=(2, 0, 1)), a.transpose(2, 0, 1), "")
    assert einloom.transpose(a).base is a.base and einloom.transpose([[1, 2]]).shape == (2, 1)


def test_errors_name_their_cause():
    with pytest.raises(ValueError, match=r"label 'j' has size 3 in operand 0 \(axis 1\) but size 2"):
        einloom.einsum("ij,jk", np.ones((2, 3)), np.ones((2, 3)))
    with pytest.raises(MemoryError, match="for the result"):
        einloom.einsum("i,j,k", *[np.ones(10**6)] * 3)


class WithUnit(np.ndarray):
    """Like astropy's quantities, a subclass that takes NumPy's functions over."""

    def __array_function__(self, function, types, arguments, options):
        return function, options


class Lazy:
    """Like Dask's arrays, no subclass."""

    __array_function__ = WithUnit.__array_function__

    def __array__(self, *arguments, **options):
        raise AssertionError("it was computed")


@pytest.mark.parametrize("own", [np.eye(2).view(WithUnit), Lazy()], ids=["subclass", "duck"])
def test_a_type_with_array_function_takes_the_call_over(own, monkeypatch):
    a, einsum = np.eye(2), np.einsum
    monkeypatch.setattr(np, "einsum", einloom.einsum)
    assert einloom.einsum("ij,jk", a, own) == einloom.einsum(own, [0, 1]) == (einsum, {})
    assert einloom.einsum("ij,jk", own, a, dtype="f", optimize=True) == (einsum, {"dtype": "f", "optimize": True})
    assert einloom.einsum("ij,jk", a, a, out=own)[0] is einsum
    assert einloom.tensordot(a, own, 1)[0] is np.tensordot
    assert einloom.transpose(own)[0] is np.transpose


@pytest.mark.parametrize("side", [2, 300])
def test_a_result_can_be_made_writable_again(side):
    a = np.arange(side * side, dtype="d").reshape(side, side) % 3
    for result in (einloom.einsum("ij,jk", a, a), einloom.tensordot(a, a, 1), einloom.gradients("ij,jk", a, a)[0]):
        result.setflags(write=False)
        result.setflags(write=True)
        result += 1
        assert_array_equal(result, a @ a + 1)


def test_broadcast_operands_are_only_read():
    a, row = np.arange(12.0).reshape(3, 4), np.broadcast_to(np.arange(4.0), (3, 4))
    assert_array_equal(einloom.einsum("ij,kj->ik", row, a), row @ a.T)
    assert_array_equal(einloom.contract_expression("ij,kj->ik", row, a.shape, constants=[0])(row), row @ row.T)
    assert einloom.einsum("ij,kj->ik", row[:0], a).shape == (0, 3)
