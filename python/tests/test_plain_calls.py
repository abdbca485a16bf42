"""The calls that the extension converts by itself, against NumPy's, and against the package's own conversion."""

import itertools
import signal
import sys

import cases
import einloom
import numpy as np
import pytest
from einloom import _core
from numpy.testing import assert_array_equal

A, V = np.arange(9.0).reshape(3, 3), np.array([1.0, -2.0, 4.0])
PLAN = einloom.contract_path("ij,j->i", A, V)[1]
FORMS = {
    "ellipsis": (("...ij,...j->...i", np.stack([A, -A]), V), {}),
    "implicit ellipsis": (("...j,j", A, V), {}),
    "lists": ((A, [0, 1], V, [1], [0]), {}),
    "tuples without an output": ((A, (30, 2), V, (1,)), {}),
    "lists with an ellipsis": ((A, [..., 1], V, [1], [...]), {}),
    "mixed types": (("ij,j->i", A.astype("i2"), V * 1j), {}),
    "trace": (("ii", A), {}),
    "view": (("ij->ji", A), {}),
    "diagonal": ((A, [0, 0], [0]), {}),
    "view without axes": (("->", np.array(2.0)), {}),
    "out": (("ij,j->i", A, V), {"out": np.empty(6)[::-2]}),
    "out of a view": (("ij->ji", A), {"out": np.empty((3, 3))}),
    "greedy": (("ij,j,i", A, V, V), {"optimize": "greedy"}),
    "path": (("ij,j,i", A, V, V), {"optimize": ["einsum_path", (1, 2), (0, 1)]}),
}


@pytest.mark.parametrize("form", FORMS)
def test_everyday_forms_need_no_converting_in_python(form):
    arguments, options = FORMS[form]
    found = _core.try_einsum(arguments, options.get("out"), options.get("optimize", False))
    wanted = np.einsum(*arguments)
    assert found is options.get("out", found)
    assert (type(found), found.dtype) == (type(wanted), wanted.dtype)
    assert_array_equal(found, wanted)


def test_plans_and_expressions_need_none_either():
    assert_array_equal(_core.try_contract("ij,j->i", (A, V), None, PLAN), A @ V)
    assert_array_equal(_core.try_einsum(("ij,j->i", A[:2], V), None, PLAN), A[:2] @ V)
    expression = einloom.contract_expression("ij,j->i", A.shape, V.shape)
    for a in A, A, A.T, A[:2], A.astype("f"), A * 1j, A:
        assert_array_equal(expression(a, V), a @ V)


def test_three_types_are_promoted_together():
    rng = np.random.default_rng(0)
    for kinds in itertools.product("?bBhHlLfF", repeat=3):
        operands = [cases.array(rng, (2, 3), kind) for kind in kinds]
        found, wanted = (einsum("ij,ij,ij->ji", *operands) for einsum in (einloom.einsum, np.einsum))
        assert found.dtype == wanted.dtype, kinds
        assert_array_equal(found, wanted)


def test_a_promoted_operand_leaves_the_result_s_order_as_it_is():
    for narrow in A.astype("f"), A.astype("f").T, np.broadcast_to(V.astype("f"), (3, 3)):
        for wide in A, A.T:
            assert einloom.einsum("ij,ij->ij", narrow, wide).strides == np.einsum("ij,ij->ij", narrow, wide).strides


def test_wrong_calls_keep_their_messages():
    with pytest.raises(ValueError, match="'7'"):
        einloom.einsum(A, [0, 7], V[:2], [7])
    with pytest.raises(ValueError, match="needs one too"):
        einloom.einsum(A, [..., 1], V, [1], [])
    with pytest.raises(ValueError, match="needs one too"):
        einloom.einsum("...j,j->", A, V)
    with pytest.raises(RuntimeError, match="invalid path"):
        einloom.einsum("ij,j", A, V, optimize=[(0, 2)])
    with pytest.raises(ValueError, match="another equation"):
        einloom.contract("ij,i->j", A, V, optimize=PLAN)
    with pytest.raises(ValueError, match="read-only"):
        einloom.einsum("ij,j", A, V, out=np.broadcast_to(np.zeros(3), (3,)))
    with pytest.raises(TypeError, match="integer"):
        einloom.einsum(A, [True, 0])


def test_more_views_than_are_kept():
    array = np.arange(120).reshape(2, 3, 4, 5, 1)
    for order in [*itertools.permutations("abcde")] * 2:
        equation = "abcde->" + "".join(order)
        assert_array_equal(einloom.einsum(equation, array), np.einsum(equation, array))


@pytest.mark.skipif(sys.platform == "win32", reason="it has no timer signals")
def test_a_signal_handler_s_value_error_is_not_taken_for_a_wrong_call():
    def handler(*_):
        raise ValueError("from the handler")

    square, before = np.random.default_rng(0).random((2000, 2000)), signal.signal(signal.SIGALRM, handler)
    try:
        with pytest.raises(ValueError, match="from the handler"):
            signal.setitimer(signal.ITIMER_REAL, 0.02)
            for _ in range(50):
                einloom.einsum(square, [0, 1], square, [1, 2])
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
