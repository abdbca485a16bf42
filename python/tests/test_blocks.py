"""`BlockTensor`, beside NumPy on the dense arrays."""

import copy
import gc
import itertools
import pickle
from pathlib import Path

import einloom
import numpy as np
import pytest
from einloom import BlockTensor, contract
from numpy.testing import assert_array_equal

SECTIONS = {"i": [2, 0, 3], "j": [1, 1, 1, 1], "k": [9, 4], "l": [5]}


def draw(labels, rng, dtype="d", fill=0.7):
    """A tensor of small whole numbers whose blocks have any strides, and its dense form."""
    sections = [SECTIONS[label] for label in labels]
    dense, blocks = np.zeros([sum(lengths) for lengths in sections], dtype), {}
    for place in itertools.product(*(range(len(lengths)) for lengths in sections)):
        if rng.random() < fill:
            part = dense[
                (..., *(slice(sum(own[:at]), sum(own[: at + 1])) for own, at in zip(sections, place, strict=True)))
            ]
            part += rng.integers(-3, 4, part.shape) + (1j * rng.integers(-3, 4, part.shape) if dtype in "FD" else 0)
            blocks[place] = [part.copy(), part.copy("F"), np.flip(np.flip(part).copy())][
                rng.integers(3 if labels else 2)
            ]
    return BlockTensor(sections, blocks, dtype=dtype), dense


@pytest.mark.parametrize("types", ["d", "f", "D", "F", "fd", "dF"])
@pytest.mark.parametrize(
    "equation",
    ["ij,jk->ik", "ijk,kl,lj->i", "iik,kj->ji", "ij,ij->", "ik,ik->ki", "ijk->kj", "i,j,->ij", "kij,kjl->kil"],
)
def test_it_agrees_with_numpy(equation, types):
    rng, (terms, output) = np.random.default_rng(len(equation)), equation.split("->")
    for fill in (0.0, 0.4, 0.8, 1.0):
        pairs = zip(terms.split(","), itertools.cycle(types), strict=False)
        tensors, dense = zip(*(draw(term, rng, dtype, fill) for term, dtype in pairs), strict=True)
        expected, result = np.einsum(equation, *dense), contract(equation, *tensors)
        assert (result.dtype, result.shape) == (expected.dtype, expected.shape)
        assert result.sections == [SECTIONS[label] for label in output]
        assert_array_equal(result.to_dense(), expected)
        assert_array_equal(BlockTensor(result.sections, result.blocks).to_dense(), expected)
        assert_array_equal(contract(equation, tensors[0], *dense[1:]).to_dense(), expected)
        conjugated = np.einsum(equation, dense[0].conj(), *dense[1:])
        assert_array_equal(contract(equation, *tensors, conjugate=0, alpha=2).to_dense(), 2 * conjugated)
        out, old = draw(output, rng, expected.dtype.char, 1.0)
        assert contract(equation, *tensors, out=out, alpha=3, beta=-2) is out
        assert_array_equal(out.to_dense(), 3 * expected - 2 * old)


def test_blocks_are_borrowed_and_results_share_one_array():
    block = np.arange(6.0).reshape(2, 3).T
    tensor = BlockTensor([[3, 1], [2, 4]], {(0, 0): block, (np.int64(1), 1): np.ones((1, 4))})
    assert tensor.blocks[0, 0] is block
    tensor.blocks[0, 0] *= 2
    result = contract("ij,kj->ik", tensor, tensor)
    assert list(result.blocks) == [(0, 0), (1, 1)]
    first, second = result.blocks.values()
    assert first.base is second.base and first.flags.c_contiguous
    second += 1
    assert result.to_dense()[3, 3] == 5
    del result, tensor
    gc.collect()
    assert_array_equal(first, block @ block.T)


def test_out_may_be_an_operand_or_of_another_type():
    rng = np.random.default_rng(0)
    a, dense = draw("kk", rng, fill=1.0)
    for dtype in "fD":
        out, old = draw("kk", rng, dtype, 1.0)
        assert_array_equal(contract("ij,jk", a, a, out=out, beta=1).to_dense(), dense @ dense + old)
    assert_array_equal(contract("ij,jk", a, a, out=a, beta=2).to_dense(), dense @ dense + 2 * dense)
    whole = np.ones((13, 13))
    parts = {
        (i, j): whole[rows, columns]
        for (i, rows), (j, columns) in itertools.product(enumerate([slice(9), slice(9, 13)]), repeat=2)
    }
    contract("ij->ji", a, out=BlockTensor(a.sections, parts), beta=1)
    assert_array_equal(whole, a.to_dense().T + 1)


def test_orders_plans_and_limits():
    rng = np.random.default_rng(1)
    tensors, dense = zip(*(draw(term, rng, fill=1.0) for term in ("ik", "kl", "lj")), strict=True)
    equation, expected = "ik,kl,lj->ij", dense[0] @ dense[1] @ dense[2]
    path, plan = einloom.contract_path(equation, *tensors)
    assert (path, plan.products, plan.multiplications) == ([(0, 1), (0, 1)], 4 + 8, 5 * 13 * 5 + 5 * 5 * 4)
    assert "ik,kl->il" in str(plan) and "predicted" in plan.profile(*tensors)
    for optimize in (plan, [(1, 2), (0, 1)], "greedy", einloom.contract_path(equation, *dense)[1]):
        assert_array_equal(contract(equation, *tensors, optimize=optimize, memory_limit="1MiB").to_dense(), expected)
    assert_array_equal(contract(tensors[0], "ik", tensors[1], "kl").to_dense(), dense[0] @ dense[1])
    assert_array_equal(einloom.ncon(tensors, [[-1, 1], [1, 2], [2, -2]]).to_dense(), expected)
    assert einloom.contract_path(equation, *tensors, memory_limit="1MiB")[1].working_memory <= 1 << 20
    with pytest.raises(MemoryError, match="cannot be met"):
        contract(equation, *tensors, memory_limit=100)


def test_an_infinity_survives_a_transposition():
    tensor = BlockTensor([[2], [1]], {(0, 0): np.array([[np.inf], [2j]])})
    assert_array_equal(contract("ij->ji", tensor).to_dense(), [[np.inf, 2j]])


def test_pickles():
    tensor, dense = draw("ik", np.random.default_rng(2), "F")
    for other in (pickle.loads(pickle.dumps(tensor)), copy.deepcopy(contract("ik->ik", tensor))):
        assert_array_equal(other.to_dense(), dense)
    stored = pickle.loads((Path(__file__).parent / "fixtures" / "block_tensor.pickle").read_bytes())
    assert_array_equal(stored.to_dense(), [[0, 0, 1], [0, 0, 2], [3, 4, 0]])


EYE = BlockTensor([[2, 1], [2, 1]], {(0, 0): np.eye(2), (1, 1): np.eye(1)})


@pytest.mark.parametrize(
    "call, error, words",
    [
        (lambda: BlockTensor([[2]], {(0,): np.ones(3)}), ValueError, r"at \[0\] has shape \[3\]"),
        (lambda: BlockTensor([[2]], {(1,): np.ones(2)}), ValueError, "out of range"),
        (lambda: BlockTensor([[2]], {(-1,): np.ones(2)}), ValueError, "out of range"),
        (lambda: BlockTensor([[-2]], {}), ValueError, "sections"),
        (lambda: BlockTensor([2], {}), TypeError, "sequence of integers"),
        (lambda: BlockTensor([[2]], {0: np.ones(2)}), TypeError, "place"),
        (lambda: BlockTensor([[2]], [np.ones(2)]), TypeError, "must map"),
        (lambda: BlockTensor([[2]], {(0,): np.ones(2, int)}), TypeError, "not int"),
        (lambda: BlockTensor([[1, 1]], {(0,): np.ones(1), (1,): np.ones(1, "f")}), TypeError, "has the type float32"),
        (lambda: BlockTensor([[1]], {(0,): np.zeros(9, "B")[1:].view("d")}), ValueError, "aligned"),
        (lambda: EYE.blocks.__setitem__((0, 1), np.ones((2, 1))), TypeError, "cannot be replaced"),
        (lambda: contract("ij,jk", EYE, BlockTensor([[1, 2], [3]], {})), ValueError, "label 'j' has section 0"),
        (lambda: contract("ij,jk", EYE, EYE, out=np.eye(3)), TypeError, "out must be one too"),
        (lambda: contract("ij,jk", EYE, EYE, out=BlockTensor(EYE.sections, {})), ValueError, "no block at"),
        (lambda: contract("ij,jk", EYE, EYE, alpha=1j, out=EYE), TypeError, "the result"),
        (lambda: contract("ij", EYE, beta=1), ValueError, "needs an out"),
        (lambda: contract("ij", EYE, semiring="max-plus"), ValueError, "semiring"),
        (lambda: contract("ij", EYE, strip_exponent=True), ValueError, "strip_exponent"),
        (lambda: contract("ij", EYE, simplify=True), ValueError, "simplify"),
        (lambda: contract("ij", EYE, order="F"), ValueError, "order"),
        (lambda: contract("ij", EYE, backend="torch"), ValueError, "backend"),
        (lambda: einloom.einsum("ij", EYE), TypeError, "BlockTensor"),
        (lambda: einloom.tensordot(EYE, EYE), TypeError, "BlockTensor"),
        (lambda: einloom.gradients("ij,ij->", EYE, EYE), TypeError, "BlockTensor"),
        (lambda: einloom.contract_expression("ij", EYE), TypeError, "only contract"),
        (lambda: einloom.contract_expression("ij", (3, 3))(EYE), TypeError, "BlockTensor"),
    ],
)
def test_an_error_names_its_cause(call, error, words):
    with pytest.raises(error, match=words):
        call()
