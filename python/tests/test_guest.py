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
        lambda: einloom.contract("ijk,ijk->", IMMENSE, IMMENSE, strip_exponent=True),
        lambda: einloom.contract("ijk,ijk->", IMMENSE, IMMENSE, semiring="log-sum-exp"),
        lambda: einloom.best_assignment("ijk,ijk->", IMMENSE, IMMENSE),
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


def test_replaced_threads_end():
    code = """
import einloom, numpy as np, os, time
a, alive = np.ones((300, 300)), lambda: len(os.listdir("/proc/self/task"))
before, deadline = alive(), time.monotonic() + 60
for threads in range(1, 41):
    einloom.set_num_threads(threads)
    einloom.einsum("ij,jk", a, a)
while alive() > before + 40 and time.monotonic() < deadline:
    time.sleep(0.01)
print(alive() - before)
"""
    assert int(python(code)) <= 40


def test_openmp_s_binding_does_not_confine_einloom():
    code = """
import ctypes, os
cores = os.sched_getaffinity(0)
ctypes.CDLL("libgomp.so.1")
bound = os.sched_getaffinity(0)
import einloom, numpy as np
before, a = {*os.listdir("/proc/self/task")}, np.ones((400, 400))
einloom.einsum("ij,jk", a, a)
assert all(os.sched_getaffinity(int(helper)) == cores for helper in {*os.listdir("/proc/self/task")} - before)
assert os.sched_getaffinity(0) == bound and len(bound) == 1
print(einloom.num_threads())
"""
    assert python(code, OMP_PLACES="threads") == python("import einloom; print(einloom.num_threads())")


@pytest.mark.parametrize(
    "call",
    [
        "einloom.contract_expression('ij,jk,k', np.eye(2), np.eye(2), (2,), constants=[0, 1], optimize=spin)",
        "einloom.einsum('i,i', *[np.full(2, 1e200)] * 2)",
    ],
    ids=["optimizer", "warning"],
)
def test_a_daemon_thread_in_a_callback_does_not_abort_the_exit(call):
    code = f"""
import einloom, numpy as np, threading, time, warnings
inside = threading.Event()
def spin(*arguments):
    inside.set()
    while True:
        time.sleep(0.001)
class Slow:
    def __del__(self, sleep=time.sleep):
        sleep(0.2)
warnings.showwarning, einloom.slow_to_shut_down = spin, Slow()
threading.Thread(target=lambda: {call}, daemon=True).start()
print(inside.wait(60))
"""
    assert python(code) == "True"
