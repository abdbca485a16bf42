"""opt_einsum's calls, plans and expressions."""

import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import cases
import einloom
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

METHODS = ["auto", "greedy", "optimal", "dp", "anneal", "random-greedy", True, False, einloom.Anneal(evaluations=1000)]


@pytest.mark.parametrize("dtype", "?hlefdgFDO")
def test_every_way_to_an_order_gives_numpy_s_numbers(dtype):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        equation, shapes = cases.equation(rng, most_operands=2 if dtype == "e" else 5)
        operands = [cases.array(rng, shape, dtype) for shape in shapes]
        wanted, options = cases.reference(equation, *operands), {"optimize": METHODS[seed % len(METHODS)]}
        path, plan = einloom.contract_path(equation, *operands, **options)
        expression = einloom.contract_expression(equation, *shapes, memory_limit=2**20, **options)
        for found in (einloom.contract(equation, *operands, optimize=way) for way in (options["optimize"], path, plan)):
            assert_array_equal(found, wanted)
        out = np.empty_like(wanted, dtype=dtype)
        assert expression(*operands, out=out) is out
        assert_array_equal(out, wanted)


def test_labels_can_be_any_hashable_values():
    a = np.arange(6).reshape(2, 3)
    assert_array_equal(einloom.contract(a, ["row", (1, 2)], a, ["other", (1, 2)], ["other", "row"]), a @ a.T)
    assert_array_equal(einloom.contract(a, ["z", "a"]), a.T)
    assert_array_equal(einloom.contract("i...->i", a), a.sum(1))


def test_a_memory_limit_slices():
    equation, operands = cases.lattice(4, 12)
    wanted = einloom.contract(equation, *operands)
    _, plan = einloom.contract_path(equation, *operands, memory_limit=300_000)
    assert plan.slices > 1 and plan.block_lengths
    for options in ({}, {"optimize": "greedy"}, {"optimize": plan, "progress": True}):
        assert_allclose(einloom.contract(equation, *operands, memory_limit=300_000, **options), wanted, rtol=1e-12)
    with pytest.raises(MemoryError, match="the smallest that can"):
        einloom.contract(equation, *operands, memory_limit=10)


def test_progress_is_shown_only_when_asked_for(capsys):
    equation, operands = cases.lattice(5, 2)
    einloom.contract(equation, *operands, optimize=einloom.Anneal(seconds=0.2))
    assert capsys.readouterr().err == ""
    einloom.contract(equation, *operands, optimize=einloom.Anneal(seconds=0.5, progress=True))
    assert "searching [" in capsys.readouterr().err
    x = np.broadcast_to(1.0, 2 * 10**8)
    assert einloom.contract("i,i,i->", x, x, x, memory_limit=2**20, progress=True) == x.size
    assert "slices" in capsys.readouterr().err


def test_plans_and_expressions_are_pickled_and_saved(tmp_path):
    equation, operands = cases.lattice(4, 12)
    expression = einloom.contract_expression(equation, *(x.shape for x in operands), memory_limit=300_000)
    expression.save(tmp_path / "plan.json")
    saved = json.loads((tmp_path / "plan.json").read_text(encoding="utf-8"))
    assert saved["path"] == [list(step) for step in expression.plan.path] and len([*tmp_path.iterdir()]) == 1
    assert einloom.Plan.load(tmp_path / "plan.json") == pickle.loads(pickle.dumps(expression.plan)) == expression.plan
    assert pickle.loads(pickle.dumps(expression))(*operands) == expression(*operands)
    assert repr(pickle.loads(pickle.dumps(einloom.Anneal(2, 3)))) == "Anneal(seconds=2, seed=3, evaluations=None)"


def test_an_expression_takes_other_types_and_sizes():
    expression = einloom.contract_expression("ij,jk,k->i", (2, 3), (3, 4), (4,))
    for dtype, sizes in [("f", (2, 3, 4)), ("D", (2, 3, 4)), ("l", (5, 1, 7)), ("f", (2, 3, 4))]:
        rng = np.random.default_rng(0)
        a, b, c = (cases.array(rng, shape, dtype) for shape in (sizes[:2], sizes[1:], sizes[2:]))
        assert_array_equal(expression(a, b, c), a @ b @ c, strict=True)
    with pytest.raises(ValueError, match="expected 3 operand"):
        expression(a, b)


def test_a_notebook_gets_pictures_in_which_labels_stay_text(tmp_path):
    name = "<script>"
    network = {"inputs": [[name], [name]], "output": [], "size_dict": {name: 3}, "path": [[0, 1]]}
    (tmp_path / "plan.json").write_text(json.dumps(network))
    page = einloom.Plan.load(tmp_path / "plan.json")._repr_html_()
    assert page.count("<svg") == 2 and name not in page and "&lt;script&gt;" in page


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"optimize": "best"}, ValueError, "no method 'best'"),
        ({"optimize": 7}, TypeError, "optimize must be"),
        ({"optimize": [(0, 2)]}, ValueError, "position 2"),
        ({"optimize": [(0, -1)]}, ValueError, "negative"),
        ({"memory_limit": float("nan")}, ValueError, "memory_limit"),
        ({"out": np.zeros(3)}, ValueError, "the output has shape"),
        ({"out": np.zeros((), int)}, TypeError, "cannot be cast"),
    ],
)
def test_bad_arguments_are_named(options, error, words):
    with pytest.raises(error, match=words):
        einloom.contract("i,i", [1.0], [2.0], **options)


@pytest.mark.parametrize("dtype", "?bifdDeO")
@pytest.mark.parametrize("options", [{}, {"optimize": "greedy"}, {"memory_limit": 2**20}])
def test_simplifying_changes_no_result(dtype, options):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        equation, shapes = cases.equation(rng, most_operands=2 if dtype == "e" else 4, lengths=(1, 2, 3, 2))
        operands = [cases.array(rng, shape, dtype) * (rng.random(shape) < 0.7) for shape in shapes]
        operands = [np.asarray(operand, dtype) for operand in operands]
        found = einloom.contract(equation, *operands, simplify=True, **options)
        wanted = cases.reference(equation, *operands)
        assert np.allclose(np.asarray(found, complex), np.asarray(wanted, complex), atol=1e-3), (seed, equation)


def test_a_path_cannot_go_with_simplifying():
    with pytest.raises(ValueError, match="simplify"):
        einloom.contract("ij,jk", np.eye(2), np.eye(2), optimize=[(0, 1)], simplify=True)


@pytest.mark.skipif(sys.platform != "linux", reason="it caps the address space")
def test_what_does_not_fit_is_sliced_unasked():
    # Every order makes a tensor of 480^3 elements, which is 844 MiB.
    script = """
import einloom, numpy as np, resource
a = np.random.default_rng(0).random((480, 480))
wanted = sum(row @ (((a * row) @ a.T) * a) @ row for row in a)
einloom.einsum("ij,jk", a, a)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 600 * 2**20,) * 2)
assert np.isclose(einloom.contract("ab,ac,ad,bc,bd,cd->", *[a] * 6), wanted, rtol=1e-10)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_max_input_leaves_room_for_small_operands():
    a = np.arange(900.0).reshape(30, 30) % 7
    assert_array_equal(einloom.contract("ij,jk,kl->il", a, a, a, memory_limit="max_input"), a @ a @ a)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, {"optimize": "greedy"}, {"strip_exponent": True}])
def test_a_costly_limit_is_warned_of_before_the_run(options):
    equation, operands = cases.lattice(4, 20)
    with pytest.raises(RuntimeWarning, match=r"the memory limit of .* slices") as caught:
        einloom.contract(equation, *operands, memory_limit=300_000, **options)
    named = int(re.search(r"\((\d+) bytes\)", str(caught.value))[1])
    found = einloom.contract(equation, *operands, memory_limit=named, **options)
    assert_allclose(found, einloom.contract(equation, *operands, **options))


@pytest.mark.parametrize("options", [{}, {"progress": True}, {"semiring": "max-plus"}, {"memory_limit": 2**30}])
def test_a_network_far_beyond_reach_is_refused(options):
    equation, small = cases.lattice(30, 2)
    operands = [np.broadcast_to(0.5, [100] * operand.ndim) for operand in small]
    with pytest.raises(MemoryError, match="far beyond reach"):
        einloom.contract(equation, *operands, simplify=False, **options)


def test_what_a_release_pickled_opens():
    stored = pickle.loads((Path(__file__).parent / "fixtures" / "objects_v1.pickle").read_bytes())
    a, x = np.arange(6.0).reshape(2, 3), np.array([1.0, -2, 4])
    assert stored["plan"].path == [(1, 2), (0, 1)]
    assert_array_equal(stored["expression"](a, a.T, x[:2]), a @ a.T @ x[:2])
    assert_array_equal(stored["with_constant"](x), (a + x).max(1))
    assert_array_equal(stored["joint"](x)[0], 2 * a @ x)
    assert_array_equal(einloom.contract_many([stored["term"]], a, x)[0], 2 * a @ x)
    assert repr(stored["anneal"]) == "Anneal(seconds=2, seed=3, evaluations=None)"
