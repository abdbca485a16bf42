"""Stripped exponents, semirings, best assignments, exact integers, and real with complex."""

import math
import tracemalloc
import warnings
from fractions import Fraction

import einloom
import numpy as np
import pytest

WAYS = [{}, {"optimize": "greedy"}, {"memory_limit": 1 << 22}]


def chain(matrices):
    return ",".join(chr(0x4E00 + at) + chr(0x4E01 + at) for at in range(matrices))


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "c8", "c16", "i8"])
@pytest.mark.parametrize("options", [*WAYS, {"simplify": True}, {"simplify": True, "optimize": "greedy"}])
def test_a_stripped_exponent(dtype, options):
    operands = [np.array([[1000, 2000], [3000, 0]], dtype)] * 200
    mantissa, exponent = einloom.contract(chain(200) + "->", *operands, strip_exponent=True, **options)
    assert mantissa.dtype == (float if dtype == "i8" else dtype)
    assert math.log10(abs(mantissa)) + exponent == pytest.approx(200 * math.log10(3000) + math.log10(2), abs=1e-3)


def test_marginals_past_the_range():
    operands = [np.array([[1e30, 2e30], [3e30, 0]])] * 50 + [np.ones(2)]
    equation = f"{chain(50)},{chr(0x4E00 + 50)}->"
    expression = einloom.contract_expression(equation, *operands[:50], (2,), constants=range(50), strip_exponent=True)
    for value, ((mantissa, exponent),) in [
        einloom.gradients(equation, *operands, wrt=-1, strip_exponent=True),
        expression.gradients(operands[-1]),
    ]:
        np.testing.assert_allclose(mantissa / value[0] * 10 ** (exponent - value[1]), [0.6, 0.4], rtol=1e-6)
    assert expression(operands[-1]) == pytest.approx(value)


def test_an_overflow_is_warned_of():
    large = np.full(3, 1e200)
    expression = einloom.contract_expression("i,i->", (3,), (3,))
    for call in (expression, lambda *xs: einloom.contract("i,i->", *xs), lambda *xs: einloom.einsum("i,i->i", *xs)):
        with pytest.warns(RuntimeWarning, match="strip_exponent=True"):
            call(large, large)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            call(large, np.full(3, np.inf))


SEMIRINGS = {
    "sum-product": lambda a, b: (a * b).sum(1),
    "max-plus": lambda a, b: (a + b).max(1),
    "min-plus": lambda a, b: (a + b).min(1),
    "max-product": lambda a, b: (a * b).max(1),
    "log-sum-exp": lambda a, b: np.logaddexp.reduce(a + b, 1),
    "boolean": lambda a, b: np.logical_and(a, b).any(1),
}


@pytest.mark.parametrize("semiring", SEMIRINGS)
@pytest.mark.parametrize("dtype", ["f4", "f8", "i4"])
def test_semirings(semiring, dtype):
    rng = np.random.default_rng(0)
    a, b = ((rng.integers(1, 60, shape) * (rng.random(shape) < 0.2)).astype(dtype) for shape in [(33, 21), (21, 47)])
    expected = SEMIRINGS[semiring](a[:, :, None], b)
    found = [einloom.contract("ij,jk->ik", a, b, semiring=semiring, **options) for options in WAYS]
    found.append(einloom.contract_expression("ij,jk->ik", a, b.shape, constants=[0], semiring=semiring)(b))
    found.append(einloom.contract("ij,jk->ik", a, b, semiring=semiring, out=np.empty_like(found[0])))
    for result in found:
        assert (result.dtype == bool) == (semiring == "boolean")
        np.testing.assert_allclose(result, expected, rtol=1e-5)


def test_what_a_semiring_lacks():
    x = np.ones(2)
    with pytest.raises(ValueError, match="boolean has no gradients"):
        einloom.gradients("i->", x, semiring="boolean")
    with pytest.raises(ValueError, match="no semiring 'tropical': use one of sum-product, max-plus"):
        einloom.contract("i->", x, semiring="tropical")
    with pytest.raises(TypeError, match="no complex numbers"):
        einloom.contract("i->", x + 0j, semiring="max-plus")
    with pytest.raises(ValueError, match="max-plus has no exponent"):
        einloom.contract("i->", x, semiring="max-plus", strip_exponent=True)


@pytest.mark.parametrize("options", WAYS)
def test_best_assignment(options):
    rng = np.random.default_rng(0)
    a, b, c = (rng.integers(0, 3, shape) for shape in [(3, 4), (4, 5), (5, 1)])
    value, best = einloom.best_assignment("ij,jk,ki->", a, b, c, **options)
    assert set(best) == set("ijk")
    assert (
        value
        == (a[:, :, None] + b + c[:, 0]).max()
        == a[best["i"], best["j"]] + b[best["j"], best["k"]] + c[best["k"], 0]
    )


@pytest.mark.parametrize("options", WAYS)
def test_exact_integers(options):
    for matrix in (np.array([[1, 1], [1, 0]], object), np.array([[-(10**30), 7], [3, 2**70]], object)):
        found = einloom.contract(chain(150), *[matrix] * 150, **options)
        assert found.tolist() == np.linalg.matrix_power(matrix, 150).tolist()
    assert type(einloom.contract("ij->", matrix, **options)) is int
    assert einloom.contract("i,i->", [Fraction(1, 3), 1], [2, 2], **options) == Fraction(8, 3)


@pytest.mark.parametrize("types", [("f8", "c16"), ("f4", "c8"), ("f4", "c16"), ("i8", "c8")])
def test_real_with_complex(types):
    rng = np.random.default_rng(0)
    a, x = rng.integers(-3, 4, (300, 300)).astype(types[0]), (rng.integers(-3, 4, 300) * (1 + 2j)).astype(types[1])
    expression = einloom.contract_expression("ij,j->i", a.shape, x.shape)
    tracemalloc.start()
    found = [einloom.einsum("ij,j->i", a, x), einloom.tensordot(a, x, 1), expression(a, x)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < a.nbytes or a.dtype != found[0].real.dtype
    for result in found:
        np.testing.assert_array_equal(result, a @ x, strict=True)


def test_three_products_round_differently_but_agree():
    a, b = np.random.default_rng(0).normal(size=(2, 400, 400, 2)).view(complex)[..., 0]
    expression = einloom.contract_expression("ij,jk->ik", a.shape, b.shape, three_products=True)
    for found in [einloom.contract("ij,jk->ik", a, b, three_products=True), expression(a, b)]:
        np.testing.assert_allclose(found, a @ b, atol=1e-11)
        assert not np.array_equal(found, einloom.contract("ij,jk->ik", a, b))


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
@pytest.mark.parametrize("options", [*WAYS, {"simplify": True}])
def test_naive_bayes_hears_the_late_evidence(dtype, options):
    operands = [np.array([0.99, 0.01], dtype)] * 320 + [np.array([0.01, 0.99], dtype)] * 325
    mantissa, exponent = einloom.contract(",".join("i" * 645) + "->i", *operands, strip_exponent=True, **options)
    np.testing.assert_allclose(mantissa / mantissa[1], [99.0**-5, 1], rtol=1e-3)
    assert math.log10(abs(mantissa[1])) + exponent == pytest.approx(325 * math.log10(0.99) - 640, abs=1e-3)


def test_a_stripped_coefficient_counts_or_is_refused():
    term, large = einloom.Term("i,i->", [0, 0], 1e-310), np.array([1e200, 1e200])
    ((mantissa, exponent),) = einloom.contract_many([term], large, strip_exponent=True)
    assert mantissa * 10**exponent == pytest.approx(2e90, rel=1e-12)
    with pytest.raises(ValueError, match="beyond the range of float32"):
        einloom.contract_many([term], np.ones(2, "f"), strip_exponent=True)


def test_the_overflow_warning_follows_errstate():
    large, calls = np.full(3, 1e200), []
    with warnings.catch_warnings(), np.errstate(over="ignore"):
        warnings.simplefilter("error")
        assert einloom.einsum("i,i->", large, large) == np.inf
        with np.errstate(over="call", call=lambda *arguments: calls.append(arguments)):
            einloom.einsum("i,i->", large, large)
    assert calls == [("overflow", 2)]
    with np.errstate(over="raise"), pytest.raises(FloatingPointError, match="strip_exponent=True"):
        einloom.contract("i,i->", large, large)
    with pytest.warns(RuntimeWarning) as caught:
        einloom.contract("i,i->", large, large, optimize="greedy")
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
def test_an_infinite_constant_is_no_overflow():
    x = np.array([1.0, 2.0])
    expression = einloom.contract_expression("i,i->", np.array([np.inf, 1]), x.shape, constants=[0])
    assert expression(x) == expression.gradients(x)[0] == np.inf
    assert einloom.contract_many([einloom.Term("i->", [0], np.inf)], x) == [np.inf]


@pytest.mark.parametrize("options", WAYS)
def test_three_products_leave_other_types_alone(options):
    large, ones = np.array([2**60, 1]), np.array([1, 1])
    found = einloom.contract("i,i->", large, ones, three_products=True, **options)
    assert found == 2**60 + 1 and found.dtype == large.dtype
    assert einloom.contract("i,i->", [Fraction(1, 3), 1], ones, three_products=True, **options) == Fraction(4, 3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("semiring", ["max-plus", "min-plus"])
def test_integers_that_a_semiring_may_round_are_warned_of(semiring):
    for call in (
        lambda x: einloom.contract("i,i->", x, x, semiring=semiring),
        lambda x: einloom.contract_expression("i,i->", x.shape, x.shape, semiring=semiring)(x, x),
        lambda x: einloom.contract_expression("i,i->", x, x.shape, constants=[0], semiring=semiring)(x),
        lambda x: einloom.contract_many([einloom.Term("i,i->", [0, 0])], x, semiring=semiring)[0],
        lambda x: einloom.best_assignment("i,i->", x, x, semiring=semiring)[0],
    ):
        assert call(np.array([2**50 + 1])) == 2**51 + 2
        with pytest.warns(RuntimeWarning, match="may round"):
            call(np.array([-(2**52) - 1]))


def test_log_sum_exp_of_nothing_beside_huge_numbers():
    huge, nothing = np.full((40, 40), 1e308), np.full((40, 40), -np.inf)
    assert einloom.contract("ij,jk,ki->", huge, huge, nothing, semiring="log-sum-exp") == -np.inf
    with pytest.raises(ValueError, match="coefficient"):
        einloom.contract_many([einloom.Term("ij->", [0], -1.0)], huge, semiring="max-product")


@pytest.mark.parametrize("limit", [None, "1MiB"])
def test_an_infinite_log_sum_has_no_marginals(limit):
    rng = np.random.default_rng(0)
    first, second = rng.random((2, 3)), rng.random((3, 4))
    first[0, 1] = np.inf
    value, gradients = einloom.gradients("ij,jk->i", first, second, semiring="log-sum-exp", memory_limit=limit)
    weights = np.exp(first[1, :, None] + second)
    shares = weights / weights.sum()
    np.testing.assert_allclose(value, [np.inf, np.log(weights.sum())])
    np.testing.assert_allclose(gradients[0], [np.zeros(3), shares.sum(axis=1)])
    np.testing.assert_allclose(gradients[1], shares)
