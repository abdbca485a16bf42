"""Samples, best assignments with open labels, and gradients in the semirings."""

import itertools

import einloom
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

WAYS = [{}, {"optimize": "greedy"}, {"optimize": [(1, 2), (0, 1)]}, {"memory_limit": "64KiB"}, {"simplify": True}]
EQUATION, SHAPES, SIZE = "ij,jk,ki->", [(3, 4), (4, 5), (5, 3)], 50_000


def weights(dtype="d"):
    rng = np.random.default_rng(0)
    return [rng.integers(0, 5, shape).astype(dtype) for shape in SHAPES]


def assert_follow(samples, terms):
    """Pearson's test, with a bound that chance passes once in 10^8."""
    counts, expected = np.zeros(terms.shape), SIZE * terms / terms.sum()
    np.add.at(counts, tuple(samples.values()), 1)
    possible = expected > 0
    assert not counts[~possible].any()
    assert ((counts - expected)[possible] ** 2 / expected[possible]).sum() < possible.sum() + 8 * (
        2 * possible.sum()
    ) ** 0.5


@pytest.mark.parametrize("options", WAYS)
@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "u1", "i8", "?", ">f8"])
def test_samples_follow_the_weights(dtype, options):
    operands = weights(dtype)
    samples = einloom.sample(EQUATION, *operands, size=SIZE, seed=1, **options)
    assert list(samples) == list("ijk") and samples["i"].dtype == np.intp
    assert_follow(samples, np.einsum("ij,jk,ki->ijk", *(x.astype(float) for x in operands)))


@pytest.mark.parametrize("options", WAYS)
def test_samples_follow_logarithms_of_any_size(options):
    with np.errstate(divide="ignore"):
        logarithms = [np.log(x) + offset for x, offset in zip(weights(), [1e4, -3e4, 0], strict=True)]
    samples = einloom.sample("ij,jk,ki->k", *logarithms, size=SIZE, seed=2, semiring="log-sum-exp", **options)
    assert_follow(samples, np.einsum("ij,jk,ki->ijk", *weights()))


def test_a_long_run_is_simplified_unless_the_optimizer_is_foreign():
    edges, seen = [np.ones((250, 250))] * 6, []

    def foreign(inputs, output, sizes):
        seen.append(len(inputs))
        return [(0, 1)] * (len(inputs) - 1)

    assert einloom.contract("ab,ac,bc,ad,bd,cd->", *edges, optimize=foreign) == 250**4 and seen == [6]
    # No order could contract this one as it is.
    complete = ",".join(map("".join, itertools.combinations("abcdefghij", 2))) + "->"
    assert einloom.contract(complete, *[edges[0]] * 45, optimize="greedy") == pytest.approx(250.0**10)


def test_seeds():
    def draw(seed):
        return einloom.sample(EQUATION, *weights(), size=100, seed=seed)["j"].tolist()

    generator = np.random.default_rng(5)
    assert draw(5) == draw(5) == draw(generator) != draw(generator)
    assert draw(None) != draw(None)


def test_labels_of_any_kind_and_stretched_axes():
    samples = einloom.sample([[0, 1], [1, 0]], ["rain", 7], [[1], [0]], [7, "rain"], [], size=3)
    assert {label: indices.tolist() for label, indices in samples.items()} == {"rain": [1] * 3, 7: [0] * 3}
    assert einloom.sample("i->", [1, 2], size=0)["i"].shape == (0,)


@pytest.mark.parametrize(
    ("operand", "options", "error", "message"),
    [
        ([1, -1], {}, ValueError, "operand 0 holds a negative weight"),
        ([0, 0], {}, ValueError, "the total weight is zero"),
        ([1j, 1], {}, TypeError, "no complex numbers"),
        (np.ones(2, "O"), {}, TypeError, "only plain contractions"),
        ([1, 1], {"semiring": "max-plus"}, ValueError, "max-plus has no samples"),
        ([1, 1], {"size": -1}, ValueError, "size must be a number of samples"),
        ([1, 1], {"size": 2**50}, MemoryError, "cannot allocate 8.0 PiB"),
    ],
)
def test_mistakes(operand, options, error, message):
    with pytest.raises(error, match=message):
        einloom.sample("i->", operand, **{"size": 1} | options)


@pytest.mark.parametrize("options", WAYS)
@pytest.mark.parametrize("dtype", ["f2", "f4", "i8"])
def test_an_assignment_for_each_element(dtype, options):
    a, b, c = weights(dtype)
    values, best = einloom.best_assignment("ij,jk,ki->ki", a, b, c, **options)
    assert values.dtype == (float if dtype == "i8" else dtype)
    assert_array_equal(values, (a[:, :, None] + b + c.T[:, None]).max(1).T)
    assert_array_equal(values, a[best["i"], best["j"]] + b[best["j"], best["k"]] + c[best["k"], best["i"]])
    assert_array_equal([best["k"], best["i"]], np.indices(values.shape))


@pytest.mark.parametrize("options", WAYS)
@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "i4"])
def test_log_space_gradients_are_marginals(dtype, options):
    a, b, c = weights(dtype)
    terms = np.exp(a[:, :, None].astype(float) + b + c.T[:, None])
    value, found = einloom.gradients(EQUATION, a, b, c, semiring="log-sum-exp", **options)
    tolerance = 4 * np.finfo(value.dtype).resolution
    assert_allclose(value, np.log(terms.sum()), rtol=tolerance)
    for gradient, expected in zip(found, [terms.sum(2), terms.sum(0), terms.sum(1).T], strict=True):
        assert gradient.dtype == value.dtype == (float if dtype == "i4" else dtype)
        assert_allclose(gradient, expected / terms.sum(), atol=tolerance)


@pytest.mark.parametrize("options", WAYS)
@pytest.mark.parametrize("semiring", ["max-plus", "min-plus"])
def test_tropical_gradients_mark_an_optimum(semiring, options):
    a, b, c = operands = weights()
    terms = a[:, :, None] + b + c.T[:, None]
    value, marks = einloom.gradients(EQUATION, *operands, semiring=semiring, **options)
    assert value == (terms.max() if semiring == "max-plus" else terms.min()) == sum(map(np.vdot, marks, operands))
    assert np.einsum(EQUATION, *marks) == 1 and [mark.sum() for mark in marks] == [1] * 3
