"""Ranges of an expression's slices, here and on pools."""

import math
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cases
import einloom
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

EQUATION, SHAPES = "ij,jk,kl->il", [(5, 4), (4, 3), (3, 2)]


def sliced(equation=EQUATION, shapes=SHAPES, blocks=(("j", 1), ("i", 2)), **options):
    plan = cases.with_blocks(einloom.contract_path(equation, *shapes, shapes=True)[1], dict(blocks))
    return einloom.contract_expression(equation, *shapes, optimize=plan, **options)


def draw(dtype, shapes=SHAPES):
    rng = np.random.default_rng(0)
    return [cases.array(rng, shape, dtype) for shape in shapes]


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(3) as executor:
        yield executor


@pytest.mark.parametrize("dtype", ["?", "i1", "u4", "i8", "f2", "f4", "f8", "c8", "c16"])
def test_ranges_add_up(dtype, threads):
    expression, operands = sliced(), draw(dtype)
    expected = np.einsum(EQUATION, *operands)
    assert expression.plan.slices == 12
    parts = [expression(*operands, slices=range(start, stop)) for start, stop in [(0, 5), (5, 5), (5, 12)]]
    assert not parts[1].any() and (parts[0] != expected).any()
    assert_array_equal(parts[0] + parts[2], expected, strict=True)
    for tasks in (1, 5, 100):
        assert_array_equal(expression(*operands, executor=threads, tasks=tasks), expected, strict=True)
    assert_array_equal(expression(*operands, slices=range(5, 12), executor=threads), parts[2], strict=True)


@pytest.mark.parametrize("semiring", ["max-plus", "min-plus", "max-product", "log-sum-exp", "boolean"])
def test_semirings(semiring, threads):
    operands = [abs(operand) for operand in draw("f8")]
    found = sliced(semiring=semiring)(*operands, executor=threads)
    expected = einloom.contract(EQUATION, *operands, semiring=semiring)
    assert found.dtype == expected.dtype
    assert_allclose(found, expected)


def test_with_constants_factors_progress_and_other_sizes(threads, capsys):
    (a, b, c), out = draw("f8"), np.full((5, 2), 3.0)
    expression = einloom.contract_expression(EQUATION, a, *SHAPES[1:], constants=[0], optimize=sliced().plan)
    assert expression(b, c, executor=threads, out=out, alpha=2, beta=-1, progress=True) is out
    assert_array_equal(out, 2 * a @ b @ c - 3)
    assert_array_equal(expression(b[:, :2], c[:2], executor=threads), a @ b[:, :2] @ c[:2])
    assert_array_equal(expression(b[:, :0], c[:0], executor=threads), np.zeros((5, 2)))
    with pytest.raises(ValueError, match="shape"):
        expression(b[:, :2], c[:2], slices=range(2))


def test_the_sum_is_compensated(threads):
    terms = np.array([1e16, *[1.0] * 50, -1e16])
    expression = sliced("i,i->", [terms.shape] * 2, [("i", 1)])
    assert expression(terms, np.ones(52), executor=threads) == math.fsum(terms) == 50
    assert expression(terms * (1 - 1j), np.ones(52), executor=threads) == 50 - 50j
    assert expression(np.append(terms[1:], np.inf), np.ones(52), executor=threads) == np.inf


def test_under_a_limit(threads):
    equation, operands = cases.lattice(6, 7)
    expression = einloom.contract_expression(equation, *(x.shape for x in operands), memory_limit="1MiB")
    expected, every = einloom.contract(equation, *operands), range(expression.plan.slices)
    assert len(every) > 1
    transposed = [np.asfortranarray(operand) for operand in operands]
    assert_allclose(expression(*transposed, slices=every[:1]) + expression(*operands, slices=every[1:]), expected)
    wider = [operand.astype(complex) for operand in operands]
    assert_allclose(expression(*wider, executor=threads, tasks=3), expected)


def test_on_processes():
    operands = draw("f8")
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        assert_array_equal(sliced()(*operands, executor=processes), np.einsum(EQUATION, *operands))


def test_a_failure_cancels_the_rest():
    started = []

    class Failing(ThreadPoolExecutor):
        def submit(self, function, slices):
            started.append(super().submit(math.sqrt, -1) if slices.start == 0 else type(started[0])())
            return started[-1]

    with Failing(1) as executor, pytest.raises(ValueError, match="math domain|nonnegative"):
        sliced()(*draw("f8"), executor=executor)
    assert len(started) == 12 and all(future.cancelled() for future in started[1:])


def test_on_dask_with_a_worker_lost_halfway(tmp_path):
    distributed = pytest.importorskip("distributed")
    lost, operands = str(tmp_path / "lost"), draw("f8")

    def ending_once(function, slices):
        if slices.start == 6 and not os.path.exists(lost):
            open(lost, "w").close()
            os._exit(1)
        return function(slices)

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(**options, local_directory=tmp_path) as cluster,
        distributed.Client(cluster) as client,
    ):
        executor = client.get_executor()
        assert_array_equal(sliced()(*draw("c16"), executor=executor), np.einsum(EQUATION, *draw("c16")))
        submit = executor.submit
        executor.submit = lambda function, slices: submit(ending_once, function, slices)
        assert_array_equal(sliced()(*operands, executor=executor), np.einsum(EQUATION, *operands))
    assert os.path.exists(lost)


def test_mistakes(threads):
    operands = draw("f8")
    for options, error, message in [
        ({"slices": range(13)}, ValueError, r"a part of range\(0, 12\)"),
        ({"slices": range(0, 4, 2)}, ValueError, "step 1"),
        ({"slices": [0, 1]}, TypeError, "must be a range"),
        ({"executor": threads, "tasks": 0}, ValueError, "at least 1"),
        ({"executor": threads, "backend": "numpy"}, ValueError, "backend"),
    ]:
        with pytest.raises(error, match=message):
            sliced()(*operands, **options)
    with pytest.raises(ValueError, match="strip_exponent"):
        sliced(strip_exponent=True)(*operands, executor=threads)
    with pytest.raises(TypeError, match="only plain contractions"):
        sliced()(*draw("g"), executor=threads)
