"""einloom inside opt_einsum, cotengra and quimb, and their optimizers inside einloom."""

import cases
import cotengra
import einloom
import numpy as np
import opt_einsum
import pytest
import quimb.tensor
from numpy.testing import assert_allclose

EQUATION, OPERANDS = cases.lattice(5, 3)
# With a lone label, a diagonal and an output.
EQUATION, OPERANDS = f"axx,{EQUATION}a", [np.random.default_rng(0).random((2, 3, 3)), *OPERANDS]
WANTED = opt_einsum.contract(EQUATION, *OPERANDS)


@pytest.mark.parametrize("contract", [opt_einsum.contract, cotengra.einsum])
@pytest.mark.parametrize("options", [{"backend": "einloom"}, {"optimize": einloom.Anneal(evaluations=100_000)}])
def test_as_a_backend_and_as_an_optimizer(contract, options):
    assert_allclose(contract(EQUATION, *OPERANDS, **options), WANTED)


def test_in_quimb():
    state = quimb.tensor.MPS_rand_state(12, 5, seed=0, normalize=False)
    network = state.H & state
    found = network.contract(optimize=einloom.Anneal(evaluations=10_000), backend="einloom")
    assert_allclose(found, np.linalg.norm(state.to_dense()) ** 2)


def test_their_optimizers_and_trees():
    tree = cotengra.einsum_tree(EQUATION, *(operand.shape for operand in OPERANDS), optimize="greedy").slice(
        target_slices=9
    )
    for optimize in (opt_einsum.RandomGreedy(max_repeats=2), opt_einsum.paths.greedy, cotengra.GreedyOptimizer(), tree):
        assert_allclose(einloom.contract(EQUATION, *OPERANDS, optimize=optimize), WANTED)
    assert einloom.contract_path(EQUATION, *OPERANDS, optimize=tree)[1].slices == tree.nslices


def test_generated_labels_that_are_white_space():
    labels = [opt_einsum.get_symbol(number) for number in range(8040, 8070)]
    assert sum(label.isspace() for label in labels) == 11
    equation = ",".join(map("".join, zip(labels, labels[1:], strict=False)))
    assert einloom.einsum(equation, *[np.array([[1, 1], [0, 1]])] * 29)[0, 1] == 29
