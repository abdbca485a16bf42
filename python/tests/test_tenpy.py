"""`einloom.install("tenpy")`, beside TeNPy's own code."""

import logging

import einloom
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

tenpy = pytest.importorskip("tenpy")
import tenpy.linalg.np_conserved as npc  # noqa: E402
from tenpy.algorithms import dmrg, tdvp  # noqa: E402
from tenpy.models.spins import SpinChain  # noqa: E402
from tenpy.networks.mps import MPS  # noqa: E402

INFO = npc.ChargeInfo([1, 2])


@pytest.fixture
def calls(monkeypatch):
    """The number of tensors in each call that einloom has served."""
    seen, original = [], einloom._core.contract_listed

    def contract_listed(equation, tensors, dtype):
        found = original(equation, tensors, dtype)
        seen.extend([] if found is None else [len(tensors)])
        return found

    monkeypatch.setattr(einloom._core, "contract_listed", contract_listed)
    return seen


def leg(rng, is_sorted=True):
    own = npc.LegCharge.from_qflat(INFO, rng.integers([-1, 0], [2, 2], (rng.integers(4, 14), 2)))
    return own.sort()[1] if is_sorted else own


def array(legs, labels, rng, dtype=float):
    def numbers(shape):
        return (rng.integers(-3, 4, shape) + (1j * rng.integers(-3, 4, shape) if dtype is complex else 0)).astype(dtype)

    return npc.Array.from_func(numbers, legs, dtype, qtotal=rng.integers(0, 2, 2), labels=labels)


def assert_same(found, expected):
    found.test_sanity()
    assert (found.dtype, found.get_leg_labels(), found.legs) == (
        expected.dtype,
        expected.get_leg_labels(),
        expected.legs,
    )
    assert_array_equal(found.qtotal, expected.qtotal)
    assert_array_equal(found.to_ndarray(), expected.to_ndarray())
    assert vars(found).keys() == vars(expected).keys()


@pytest.mark.parametrize(
    "types", [(float, float), (float, complex), (complex, complex), (np.float32, np.float32), (int, float)]
)
@pytest.mark.parametrize("axes", [1, ("c", "x"), (["c", 0], ["x", -1]), [[2, 0], ("x", "z")]])
def test_tensordot(axes, types, calls):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x, y, z = (leg(rng, seed % 2) for _ in range(3))
        a = array([z.conj(), y, x.conj()], ["a", "b", "c"], rng, types[0])
        b = array([y, z, x], ["b", "z", "x"], rng, types[1]).transpose([2, 0, 1])
        if seed == 0:
            a = npc.zeros(a.legs, a.dtype, labels=a.get_leg_labels())
        expected = npc.tensordot(a, b, axes)
        with einloom.install("tenpy"):
            assert_same(tenpy.tensordot(a, b, axes=axes), expected)
    assert calls == [2] * 8


def test_the_rest_is_left_to_tenpy(calls):
    rng = np.random.default_rng(0)
    x, y = leg(rng), leg(rng)
    a, whole = array([x, y], ["x", "y"], rng), array([x, x.conj()], None, rng, int)
    cases = [(a, a.conj(), 2), (a, a, 0), (whole, whole, 1)]
    expected = [npc.tensordot(*case) for case in cases]
    with einloom.install("tenpy"):
        assert npc.tensordot(*cases[0]) == expected[0]
        for case, own in zip(cases[1:], expected[1:], strict=True):
            assert_same(npc.tensordot(*case), own)
        with pytest.raises(ValueError, match="incompatible LegCharge"):
            npc.tensordot(a, a, ("x", "x"))
        with pytest.raises(KeyError, match="Label not found"):
            npc.tensordot(a, a.conj(), ("x", "x"))
        with pytest.raises(ValueError, match="different lens"):
            npc.tensordot(a, a.conj(), (["x"], ["x*", "y*"]))
    assert not calls


def chain():
    logging.getLogger("tenpy").setLevel(logging.ERROR)
    model = SpinChain({"L": 6, "S": 1, "conserve": "Sz", "Jz": 0.7})
    return model, MPS.from_product_state(model.lat.mps_sites(), ["up", "down"] * 3, unit_cell_width=6)


@pytest.mark.parametrize(
    "engine, combine, tensors",
    [
        (dmrg.TwoSiteDMRGEngine, False, 5),
        (dmrg.TwoSiteDMRGEngine, True, 3),
        (dmrg.SingleSiteDMRGEngine, False, 4),
        (dmrg.SingleSiteDMRGEngine, True, 3),
    ],
)
def test_dmrg_finds_the_same_energy(engine, combine, tensors, calls):
    def energy():
        model, state = chain()
        options = {
            "combine": combine,
            "mixer": True,
            "diag_method": "lanczos",
            "trunc_params": {"chi_max": 27},
            "mixer_params": {"disable_after": 4},
        }
        found, state = engine(state, model, options).run()
        state.test_sanity()
        return found

    expected = energy()
    with einloom.install("tenpy"):
        assert energy() == pytest.approx(expected, abs=1e-9)
    assert set(calls) == {2, tensors}


def test_time_evolution_is_the_same(calls):
    def spins():
        model, state = chain()
        options = {"dt": 0.1, "N_steps": 2, "trunc_params": {"chi_max": 27}}
        tdvp.TwoSiteTDVPEngine(state, model, options).run()
        tdvp.SingleSiteTDVPEngine(state, model, {"dt": 0.1, "N_steps": 2}).run()
        return state.expectation_value("Sz")

    expected = spins()
    with einloom.install("tenpy"):
        assert_allclose(spins(), expected, atol=1e-9)
    assert set(calls) == {2, 3, 4, 5}
