"""Gradients, constants and several contractions at once, beside NumPy."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import einloom
import numpy as np
import pytest
from einloom import Term

EQUATION, SHAPES = "bii,ij,bjk,l->kb", [(2, 3, 3), (3, 4), (1, 4, 5), (6,)]


def draw(shapes, dtype, seed=0):
    rng = np.random.default_rng(seed)
    numbers = [rng.integers(-2, 3, shape) + 1j * rng.integers(-1, 2, shape) for shape in shapes]
    return [(x if np.dtype(dtype).kind == "c" else x.real).astype(dtype) for x in numbers]


def by_differences(loss, operands, by):
    """The loss is linear in each operand, so a step of 1 is exact."""
    gradient = np.zeros_like(operands[by])
    for index in np.ndindex(gradient.shape):
        moved = [operand.copy() for operand in operands]
        moved[by][index] += 1
        gradient[index] = loss(moved) - loss(operands)
    return gradient


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "c8", "c16", "i8"])
@pytest.mark.parametrize("options", [{}, {"optimize": "greedy"}, {"memory_limit": 1 << 20}])
def test_gradients(dtype, options):
    *operands, cotangent = draw([*SHAPES, (5, 2)], dtype)
    value, gradients = einloom.gradients(EQUATION, *operands, cotangent=cotangent, wrt=[3, 0, -2], **options)
    np.testing.assert_array_equal(value, np.einsum(EQUATION, *operands), strict=True)
    for by, gradient in zip([3, 0, 2], gradients, strict=True):
        expected = by_differences(lambda xs: (np.einsum(EQUATION, *xs) * cotangent).sum(), operands, by)
        np.testing.assert_array_equal(gradient, expected, strict=True)


def test_an_expression_with_constants():
    operands = draw(SHAPES, "f8")
    expression = einloom.contract_expression(EQUATION, operands[0], operands[1], *SHAPES[2:], constants=[0, 1])
    kept, operands[0][...] = operands[0].copy(), 0
    for own in (expression, pickle.loads(pickle.dumps(expression))):
        for given in (
            draw(SHAPES[2:], "f4"),
            draw(SHAPES[2:], "c16"),
            draw(SHAPES[2:], "f8"),
            draw([(2, 4, 7), (3,)], "f8"),
        ):
            expected = np.einsum(EQUATION, kept, operands[1], *given)
            np.testing.assert_array_equal(own(*given), expected, strict=True)
            np.testing.assert_array_equal(own(*given, out=np.empty_like(expected)), expected)
    whole = einloom.gradients(EQUATION, kept, *operands[1:], wrt=[2, 3])[1]
    with ThreadPoolExecutor(4) as threads:
        for _, gradients in threads.map(lambda _: expression.gradients(*operands[2:]), range(20)):
            np.testing.assert_equal(gradients, whole)


def test_constants_change_the_order():
    matrices = list(np.random.default_rng(0).standard_normal((3, 40, 40)))
    plans = [
        einloom.contract_expression("ab,bc,cd,d->a", *matrices, (40,), constants=range(3), constant_memory=memory).plan
        for memory in (0, 1 << 20)
    ]
    assert [plan.multiplications for plan in plans] == [3 * 40**2, 2 * 40**3 + 40**2]


def test_many():
    h, x = draw([(4, 4), (4,)], "c16")
    energy = Term("i,ij,j->", [1, 0, 1], conjugate=[0])
    results = [energy, [Term("ij,j->i", [0, 1], coefficient=2j), Term("i->i", [1])]]
    np.testing.assert_equal(einloom.contract_many(results, h, x), [x.conj() @ h @ x, 2j * h @ x + x])
    np.testing.assert_equal(einloom.contract_many(results, h.real, x.real)[1], 2j * h.real @ x.real + x.real)
    expression = einloom.contract_many_expression(results, h, x.shape, constants=[0])
    assert expression.multiplications == 16 + 4
    _, (gradient,) = expression.gradients(x, cotangent=[1, np.zeros(4)])
    np.testing.assert_equal(gradient, x.conj() @ h + (h @ x).conj())


def test_mistakes():
    a = np.eye(2)
    with pytest.raises(ValueError, match=r"cotangent: it has shape \[3\] but its value has shape \[2\]"):
        einloom.gradients("ij->i", a, cotangent=np.ones(3))
    with pytest.raises(ValueError, match="no operand 1 among 1"):
        einloom.gradients("ij->i", a, wrt=[1])
    expression = einloom.contract_expression("ij,j->i", a, (2,), constants=[0])
    with pytest.raises(ValueError, match="operand 0 is a constant"):
        expression.gradients(a[0], wrt=[0])
    with pytest.raises(ValueError, match="expected 1 operand"):
        expression(a, a[0])
    with pytest.raises(TypeError, match="only plain contractions"):
        einloom.gradients("ij->i", a.astype(object))
    with pytest.raises(TypeError, match="a Term"):
        einloom.contract_many(["ij->i"], a)
