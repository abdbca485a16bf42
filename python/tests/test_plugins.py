"""einloom inside opt_einsum, cotengra and quimb, and their optimizers inside einloom."""

import autoray
import cases
import cotengra
import einloom
import numpy as np
import opt_einsum
import pytest
import quimb.tensor
from cotengra.pathfinders import path_basic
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


def test_quimb_and_cotengra_find_every_function_that_they_want():
    circuit = quimb.tensor.Circuit(2)
    circuit.h(0), circuit.cx(0, 1)
    assert_allclose(circuit.amplitude("11", backend="einloom"), 0.5**0.5)
    assert_allclose(circuit.to_dense(backend="einloom").ravel(), np.array([1, 0, 0, 1]) * 0.5**0.5, atol=1e-12)
    ising = quimb.tensor.TN2D_classical_ising_partition_function(4, 4, 0.3)
    mantissa, exponent = ising.contract(all, backend="einloom", strip_exponent=True)
    assert_allclose(mantissa * 10**exponent, ising.contract(all))
    a = OPERANDS[0][0]
    assert_allclose(
        cotengra.einsum_tree("ij,jk->ik", a.shape, a.shape).remove_ind("i").contract([a, a], backend="einloom"), a @ a
    )
    assert_allclose(autoray.do("linalg.svd", a, like="einloom")[1], np.linalg.svd(a)[1])
    assert not hasattr(einloom, "no_such_function")


def test_a_projected_label_is_refused():
    tree = cotengra.einsum_tree("ij,jk->ik", (2, 3), (3, 4)).remove_ind("j", project=0)
    with pytest.raises(ValueError, match="projects the label 'j'"):
        einloom.contract("ij,jk->ik", np.ones((2, 3)), np.ones((3, 4)), optimize=tree)


def test_optimizer_functions_of_three_arguments():
    for optimize in (
        path_basic.optimize_greedy,
        lambda inputs, output, sizes: path_basic.optimize_greedy(inputs, output, sizes),
        lambda inputs, output, sizes: cotengra.array_contract_tree(inputs, output, sizes, optimize="greedy"),
    ):
        assert_allclose(einloom.contract(EQUATION, *OPERANDS, optimize=optimize), WANTED)
