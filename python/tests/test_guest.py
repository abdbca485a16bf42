"""Signals, threads and forks."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import cases
import einloom
import numpy as np
import pytest
from numpy.lib.stride_tricks import as_strided
from numpy.testing import assert_array_equal

# Contracting it with itself would take days.
IMMENSE = as_strided(np.ones(2**17), [2**15] * 3, [8] * 3)


def square(side):
    a = np.arange(side * side, dtype="d").reshape(side, side) % 5
    assert_array_equal(einloom.einsum("ij,jk->ik", a, a), a @ a)
    return side


def search():
    equation, operands = cases.lattice(5, 2)
    return len(einloom.contract_path(equation, *operands, optimize=einloom.Anneal(evaluations=200_000))[0])


@pytest.mark.parametrize(
    "call",
    [
        lambda: einloom.einsum("ijk,ijk->", IMMENSE, IMMENSE),
        lambda: einloom.tensordot(IMMENSE[:999], IMMENSE[:999], [(1, 2), (1, 2)]),
        lambda: einloom.contract_expression("ijk,ijk->k", *[IMMENSE.shape] * 2)(IMMENSE, IMMENSE),
        lambda: einloom.contract(cases.lattice(9, 2)[0], *cases.lattice(9, 2)[1], optimize=einloom.Anneal(10**6)),
        lambda: einloom.contract(cases.lattice(12, 2)[0], *cases.lattice(12, 2)[1], optimize="optimal"),
    ],
)
def test_ctrl_c_stops_a_call_and_the_next_one_works(call):
    # A shell starts a background job with the signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # The timer's thread runs only if the call has released the lock.
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        call()
    square(300)


def test_many_threads_share_calls_and_an_expression():
    a = np.arange(150.0 * 150).reshape(150, 150) % 5
    expression = einloom.contract_expression("ij,jk", a.shape, a.shape)
    with ThreadPoolExecutor(8) as threads:
        assert list(threads.map(square, range(100, 160))) == list(range(100, 160))
        assert all(threads.map(lambda scale: np.array_equal(expression(a, scale * a), scale * a @ a), range(60)))


def helpers_after(side):
    square(side), search()
    return len(os.listdir("/proc/self/task")) - 1


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_gets_threads_of_its_own():
    einloom.set_num_threads(2)
    square(400), search()
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert min(pool.map_async(helpers_after, range(300, 310)).get(120)) >= 2


def python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True, check=True
    ).stdout.strip()


def test_threads_follow_the_environment_and_the_affinity():
    ask = "import einloom; print(einloom.num_threads())"
    assert python(ask, OMP_NUM_THREADS="1,4") == "1"
    assert python(ask, OMP_NUM_THREADS="nonsense") == python(ask, OMP_NUM_THREADS="9999")
    assert (
        python(f"import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); {ask}", OMP_NUM_THREADS="8") == "1"
    )
    for threads in (1, 5, 2):
        einloom.set_num_threads(threads)
        assert (einloom.num_threads(), square(300), search()) == (threads, 300, 24)
    with pytest.raises(ValueError, match="threads"):
        einloom.set_num_threads(0)


def test_numpy_is_the_only_import():
    code = "import sys; sys.modules['opt_einsum'] = None; import einloom; print(einloom.Anneal()(['ab', 'b'], 'a', dict(a=2, b=3)))"
    assert python(code) == "[(0, 1)]"
    assert python("import sys, einloom; print({'opt_einsum', 'cotengra', 'torch'} & {*sys.modules})") == "set()"
