"""`einloom.install("symmray")`, beside symmray's own code."""

import einloom
import pytest
from numpy.testing import assert_allclose

symmray = pytest.importorskip("symmray")


@pytest.fixture
def calls(monkeypatch):
    seen, original = [], einloom._core.contract_listed
    monkeypatch.setattr(einloom._core, "contract_listed", lambda *arguments: seen.append(1) or original(*arguments))
    return seen


def assert_same(found, expected):
    found.check()
    assert (type(found), found.charge, found.duals, found.dtype) == (
        type(expected),
        expected.charge,
        expected.duals,
        expected.dtype,
    )
    assert [index.chargemap for index in found.indices] == [index.chargemap for index in expected.indices]
    assert_allclose(found.to_dense(), expected.to_dense(), atol=1e-12)


@pytest.mark.parametrize("mode", ["auto", "blockwise"])
@pytest.mark.parametrize("fermionic", [False, True])
@pytest.mark.parametrize("symmetry", ["Z2", "U1", "U1U1"])
def test_tensordot(symmetry, fermionic, mode, calls):
    for seed, axes in enumerate([((1,), (1,)), ((3, 0), (3, 0)), ((0, 1, 2), (0, 1, 2)), ((), ())] * 2):
        dtype = "float64" if seed < 4 else "complex128"
        a = symmray.utils.get_rand(symmetry, (4, 5, 6, 4), seed=seed, fermionic=fermionic, dtype=dtype)
        b = a.conj()
        if seed % 2:
            b.del_block(b.sectors[0])
        expected = symmray.tensordot(a, b, axes, mode=mode)
        with einloom.install("symmray"):
            assert_same(symmray.tensordot(a, b, axes, mode=mode), expected)
    assert len(calls) == 8


@pytest.mark.parametrize("symmetry", ["Z2", "U1"])
def test_the_norm_of_a_fermionic_state(symmetry, calls):
    pytest.importorskip("quimb")
    norm = symmray.PEPS_fermionic_rand(symmetry, 2, 3, bond_dim=4, phys_dim=4, seed=3).make_norm()
    expected = norm.contract(all)
    with einloom.install("symmray"):
        assert_allclose(norm.contract(all), expected)
    assert calls


def test_integers_are_left_to_symmray(calls):
    a = symmray.utils.get_rand("Z2", (4, 4), seed=0)
    a.apply_to_arrays(lambda block: (5 * block).astype(int))
    expected = symmray.tensordot(a, a.conj(), ((0,), (0,)))
    with einloom.install("symmray"):
        assert_same(symmray.tensordot(a, a.conj(), ((0,), (0,))), expected)
    assert not calls
