"""Every ability through every entry point, and the arguments that the entry points share."""

import cases
import einloom
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

EQUATION, SHAPES = "ab,bc,cd->da", [(5, 12), (12, 7), (7, 9)]
LISTS = [["a", ("b", 0)], [("b", 0), 7], [7, "the end"]]


def operands(dtype, seed=0):
    rng = np.random.default_rng(seed)
    return [cases.array(rng, shape, dtype) for shape in SHAPES]


def with_lists(items):
    return [*(part for pair in zip(items, LISTS, strict=True) for part in pair), ["the end", "a"]]


def by_many(arrays, out=None, **options):
    return einloom.contract_many(
        [einloom.Term(EQUATION, [0, 1, 2])], *arrays, out=None if out is None else [out], **options
    )[0]


def by_joint(arrays, out=None, **options):
    expression = einloom.contract_many_expression([einloom.Term(EQUATION, [0, 1, 2])], *SHAPES, **options)
    return expression(*arrays, out=None if out is None else [out])[0]


ENTRIES = {
    "contract": lambda arrays, **options: einloom.contract(EQUATION, *arrays, **options),
    "lists": lambda arrays, **options: einloom.contract(*with_lists(arrays), **options),
    "ncon": lambda arrays, **options: einloom.ncon(arrays, [[-2, 1], [1, 2], [2, -1]], **options),
    "expression": lambda arrays, out=None, **options: einloom.contract_expression(*with_lists(SHAPES), **options)(
        *arrays, out=out
    ),
    "constant": lambda arrays, out=None, **options: einloom.contract_expression(
        EQUATION, arrays[0], *SHAPES[1:], constants=[0], **options
    )(*arrays[1:], out=out),
    "many": by_many,
    "joint": by_joint,
}
CHOICES = [{}, {"memory_limit": "1MiB"}, {"optimize": "greedy"}, {"optimize": einloom.Anneal(evaluations=100)}]


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize("choice", CHOICES, ids=str)
def test_every_entry_point_has_every_ability(entry, choice):
    call = ENTRIES[entry]
    for dtype in "?blefdFD":
        arrays = operands(dtype)
        expected = np.einsum(EQUATION, *arrays)
        assert_array_equal(call(arrays, **choice), expected, strict=True)
        out = np.ones((5, 9), dtype).T
        assert call(arrays, out=out, **choice) is out
        assert_array_equal(out, expected)

    a, b, c = operands("d")
    mantissa, exponent = call([a * 1e200, b * 1e200, c * 1e200], strip_exponent=True, **choice)
    assert_allclose(mantissa * 10 ** (exponent - 600), np.einsum(EQUATION, a, b, c), atol=1e-9)
    sums = (a[:, :, None, None] + b[:, :, None] + c).transpose(3, 0, 1, 2)
    assert_array_equal(call([a, b, c], semiring="max-plus", **choice), sums.max((2, 3)))
    assert_allclose(call([a + 900, b, c], semiring="log-sum-exp", **choice), np.log(np.exp(sums).sum((2, 3))) + 900)


@pytest.mark.parametrize("dtype", "hlefdgFDO")
def test_factors(dtype):
    arrays, expression = operands(dtype), einloom.contract_expression(EQUATION, *SHAPES)
    result = cases.reference(EQUATION, *arrays)
    for call in [
        lambda **options: einloom.contract(EQUATION, *arrays, **options),
        lambda **options: expression(*arrays, **options),
    ]:
        old = np.arange(45).reshape(9, 5).astype(dtype)
        assert_array_equal(call(out=old.copy(), alpha=2, beta=-3), 2 * result - 3 * old)
        assert_array_equal(call(alpha=-2), -2 * result)
        if dtype in "efdFD":
            assert_array_equal(call(out=np.full((9, 5), np.nan, dtype), alpha=2), 2 * result)
        with pytest.raises(ValueError, match="needs an out"):
            call(beta=1)


def test_an_output_that_is_an_operand_is_read_first():
    a = np.arange(900.0).reshape(30, 30)
    expected = 2 * a @ a + 3 * a
    assert_array_equal(einloom.contract("ij,jk", a, a, out=a, alpha=2, beta=3), expected)


def test_conjugates():
    for dtype in "dFDG":
        a, b, c = operands(dtype)
        expected = np.einsum(EQUATION, a.conj(), b.real, c.conj())
        assert_array_equal(einloom.contract(EQUATION, a, b.real, c, conjugate=[0, 1, -1]), expected)
    with pytest.raises((IndexError, ValueError), match="operand to conjugate"):
        einloom.contract(EQUATION, a, b, c, conjugate=[3])


def test_the_user_s_labels_are_shown():
    a, b, c = operands("d")
    with pytest.raises(ValueError, match=r"label '\('b', 0\)' has size 12"):
        einloom.contract(*with_lists([a, c, c]))
    assert "the end" in repr(einloom.contract_path(*with_lists([a, b, c]))[1])
    assert_array_equal(einloom.gradients(*with_lists([a, b, c]), wrt=0)[1][0], np.tile((b @ c).sum(1), (5, 1)))
    assert einloom.best_assignment([0, 4], [("x", 1)], [[5, 0], [2, 3]], [("x", 1), 8], [])[1] == {("x", 1): 1, 8: 1}
    with pytest.raises(ValueError, match="'1'"):
        einloom.ncon([np.ones((2, 3)), np.ones((1, 2))], [[-1, 1], [1, -2]])
    assert_array_equal(einloom.ncon([a, b], [[-1, 1], [1, -2]], forder=[-2, -1]), (a @ b).T)


def test_opt_einsum_s_arguments():
    arrays = operands("f")
    expected = np.einsum(EQUATION, *arrays)
    found = einloom.contract(EQUATION, *arrays, dtype="d", order="F", casting="safe", use_blas=False, backend="numpy")
    assert_array_equal(found, expected.astype("d"), strict=True)
    assert found.flags.f_contiguous and type(einloom.contract(EQUATION, *arrays, backend="auto")) is np.ndarray
    with pytest.raises(TypeError, match="operand 0"):
        einloom.contract(EQUATION, *arrays, dtype="l")
    with pytest.raises(ValueError, match="no einsum"):
        einloom.contract(EQUATION, *arrays, backend="json")
    path, table = einloom.einsum_path(EQUATION, *arrays)
    assert_array_equal(np.einsum(EQUATION, *arrays, optimize=path), expected)
    assert "multiplications" in table


def test_another_backend():
    torch = pytest.importorskip("torch")
    arrays = operands("d")
    tensors = [torch.tensor(array.copy()) for array in arrays]
    for found in [
        einloom.contract(EQUATION, *tensors, backend="auto"),
        einloom.contract_expression(EQUATION, arrays[0].copy(), *SHAPES[1:], constants=[0])(
            *tensors[1:], backend="torch"
        ),
    ]:
        assert_array_equal(found.numpy(), np.einsum(EQUATION, *arrays))
    assert type(einloom.contract(EQUATION, *tensors)) is np.ndarray
    with pytest.raises(ValueError, match="memory_limit needs"):
        einloom.contract(EQUATION, *tensors, backend="torch", memory_limit="1MiB")


def test_sizes_are_read_or_refused():
    equation, arrays = cases.lattice(4, 12)
    plans = [einloom.contract_path(equation, *arrays, memory_limit=size)[1] for size in ("256KiB", "0.25 M", 2**18)]
    assert plans[0] == plans[1] == plans[2]
    for size in ("lots", "1XB", "-1GiB", ""):
        with pytest.raises(ValueError, match="memory_limit"):
            einloom.contract(equation, *arrays, memory_limit=size)


def test_a_search_may_itself_contract_and_fail():
    arrays = operands("d")

    def contracting(inputs, output, sizes, memory_limit=None):
        assert einloom.contract("ab,bc,cd->", *arrays, optimize="greedy") == np.einsum("ab,bc,cd->", *arrays)
        return [(0, 1), (0, 1)]

    assert_array_equal(einloom.contract(EQUATION, *arrays, optimize=contracting), np.einsum(EQUATION, *arrays))
    with pytest.raises(ZeroDivisionError):
        einloom.contract(EQUATION, *arrays, optimize=lambda *_, **__: 1 / 0)
    with pytest.raises(ValueError, match="no one path"):
        by_many(arrays, optimize=[(0, 1), (0, 1)])


def test_an_expression_with_constants_takes_other_batches():
    rng = np.random.default_rng(0)
    a, b = cases.array(rng, (6, 6), "d"), cases.array(rng, (6, 6), "d")
    expression = einloom.contract_expression("ij,jk,nk->ni", a, b, (10, 6), constants=[0, 1])
    for batch in (10, 3, 10, 1, 0, 7, 8, 9, 3):
        x = cases.array(rng, (batch, 6), "d") if batch else np.ones((0, 6))
        assert_array_equal(expression(x), x @ (a @ b).T)
