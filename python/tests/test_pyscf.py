"""`einloom.install("pyscf")`."""

import tracemalloc

import einloom
import numpy as np
import pytest
from numpy.testing import assert_allclose

pyscf = pytest.importorskip("pyscf")
from pyscf import cc, gto, lib, scf  # noqa: E402
from pyscf.cc import rccsd, rccsdt, uccsdt  # noqa: E402
from pyscf.mrpt import caspt2  # noqa: E402

A, B, C = np.random.default_rng(0).normal(size=(3, 200, 200))


@pytest.fixture
def calls(monkeypatch):
    """The equations that reach einloom."""
    seen = []

    def contract(equation, *operands, **options):
        seen.append(equation)
        return einloom.contract(equation, *operands, **options)

    monkeypatch.setattr(einloom._pyscf, "contract", contract)
    return seen


def test_solvers_that_were_imported_before(calls):
    molecule = gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="sto-3g", verbose=0)
    restricted, unrestricted = scf.RHF(molecule).run(), scf.UHF(molecule).run()
    for solver, field in [
        (rccsd.RCCSD, restricted),
        (cc.UCCSD, unrestricted),
        (rccsdt.RCCSDT, restricted),
        (uccsdt.UCCSDT, unrestricted),
    ]:
        expected = solver(field).run(max_cycle=3).e_corr
        assert not calls
        with einloom.install("pyscf"):
            assert solver(field).run(max_cycle=3).e_corr == pytest.approx(expected, abs=1e-11)
        assert calls
        calls.clear()


def test_factors_need_no_temporary(calls):
    functions = [
        lambda **options: lib.einsum("ij,jk->ik", A, B, optimize=True, **options),
        lambda **options: lib.numpy_helper.contract("ij,jk->ik", A, B, **options),
        lambda **options: rccsdt._einsum("numpy", "ij,jk->ik", A, B, **options),
        lambda **options: caspt2._einsum("pytblis", "ij,jk->ik", A, B, **options),
    ]
    with einloom.install("pyscf"):
        for function in functions:
            assert_allclose(function(alpha=2.0, beta=3.0), 2 * A @ B, atol=1e-12)
            assert_allclose(function(out=np.full_like(C, np.nan)), A @ B, atol=1e-12)
            out = C.copy()
            tracemalloc.start()
            assert function(alpha=2.0, beta=-1.0, out=out) is out
            assert tracemalloc.get_traced_memory()[1] < out.nbytes / 2
            tracemalloc.stop()
            assert_allclose(out, 2 * A @ B - C, atol=1e-12)
        assert np.shares_memory(lib.einsum("ii->i", A), A)
        # The result may be an operand too.
        out = C.copy()
        assert_allclose(rccsdt._einsum("pyscf", "ij->ji", out, out=out, beta=1.0), C + C.T)
    assert len(calls) == 3 * len(functions) + 1


def test_it_stays_until_every_installation_is_undone(calls):
    first, second = einloom.install("pyscf"), einloom.install("pyscf")
    for undo, reached in [(first, 1), (first, 2), (second, 2), (second, 2)]:
        undo()
        assert_allclose(lib.einsum("ij,jk->ik", A, B), A @ B, atol=1e-12)
        assert len(calls) == reached


def test_unknown_versions(monkeypatch, calls):
    monkeypatch.setattr(pyscf, "__version__", "9.1.0")
    with pytest.warns(match="not tested in pyscf 9.1.0"):
        einloom.install("pyscf")()
    monkeypatch.setattr(caspt2, "_einsum", lambda script, *tensors: None)
    with pytest.raises(RuntimeError, match="not installed in pyscf 9.1.0, whose pyscf.mrpt.caspt2._einsum"):
        einloom.install("pyscf")
    lib.einsum("ij,jk->ik", A, B)
    assert not calls
