"""Block-sparse contractions beside TeNPy's and symmray's own: `python benches/blocks.py [calls|dmrg|symmray|growth]`."""

from __future__ import annotations

import contextlib
import itertools
import logging
import sys
import time
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean, median
from typing import Any, NamedTuple

import einloom
import numpy as np


class Kind(NamedTuple):
    equation: str
    # The legs of each operand: a bond, an operator's bond or a site, with `*` where it points the other way.
    legs: list[str]
    # The order in which TeNPy takes the operands.
    order: list[int]
    calls: int


KINDS = {
    "matvec": Kind(
        "aws,wvxi,vuyj,sijt,but->axyb", ["B W* B*", "W W* S S*", "W W* S S*", "B S S B*", "B* W B"], [3, 0, 1, 2, 4], 4
    ),
    "environment": Kind("aws,sit,wvxi,axb->bvt", ["B W* B*", "B S B*", "W W* S S*", "B* S* B"], [0, 1, 2, 3], 1),
    "pair": Kind("sia,ajt->sijt", ["B S B*", "B S B*"], [0, 1], 1),
}
STRUCTURES = 5
# The spinning threads of the last contestant fall asleep in so many seconds.
PAUSE = 0.15


def timed(work: Callable[[], Any], calls: int = 1) -> tuple[float, Any]:
    time.sleep(PAUSE)
    start = time.perf_counter()
    for _ in range(calls):
        result = work()
    return time.perf_counter() - start, result


def operands(kind: Kind, charges: int, bond: int, rng: np.random.Generator) -> list[Any]:
    """A bond's sections follow a bell curve over the charges, as those of a ground state do."""
    import tenpy.linalg.np_conserved as npc

    steps = [*np.eye(charges, dtype=int), *-np.eye(charges, dtype=int)]
    flat: dict[str, Any] = {
        "B": np.rint(rng.normal(0, 1.8, (int(bond * rng.uniform(0.9, 1.1)), charges))).astype(int),
        "W": [np.zeros(charges, int)] * 3 + steps * charges,
        "S": [[-1], [0], [1]] if charges == 1 else list(itertools.product([0, 1], repeat=2)),
    }
    info = npc.ChargeInfo([1] * charges)
    legs = {name: npc.LegCharge.from_qflat(info, own).sort()[1] for name, own in flat.items()}
    legs |= {f"{name}*": leg.conj() for name, leg in legs.items()}
    terms = zip(kind.legs, kind.equation.partition("->")[0].split(","), strict=True)
    return [
        npc.Array.from_func(rng.standard_normal, [legs[x] for x in own.split()], labels=[*term]) for own, term in terms
    ]


def with_tenpy(kind: Kind, arrays: list[Any]) -> Any:
    import tenpy.linalg.np_conserved as npc

    result, *others = (arrays[at] for at in kind.order)
    for array in others:
        shared = [label for label in array.get_leg_labels() if result.has_label(label)]
        result = npc.tensordot(result, array, (shared, shared))
    return result.itranspose([*kind.equation.partition("->")[2]])


def ratio(kind: Kind, arrays: list[Any]) -> float:
    tensors = [
        einloom.BlockTensor(
            [np.diff(leg.slices) for leg in array.legs],
            {tuple(place): block.copy() for place, block in zip(array._qdata, array._data, strict=True)},
        )
        for array in arrays
    ]
    ours, found = timed(partial(einloom.contract, kind.equation, *tensors), kind.calls)
    theirs, expected = timed(partial(with_tenpy, kind, arrays), kind.calls)
    assert np.allclose(found.to_dense(), expected.to_ndarray(), atol=1e-8)
    return theirs / ours


def calls() -> None:
    """Every timing is of a structure that einloom has not seen."""
    ratios, rng = [], np.random.default_rng(0)
    for (name, kind), charges, bond in itertools.product(KINDS.items(), (1, 2), (64, 256, 1024)):
        _, *own = (ratio(kind, operands(kind, charges, bond, rng)) for _ in range(1 + STRUCTURES))
        ratios.append(median(own))
        print(f"{name:12} {charges} charge(s), bond {bond:4}: {ratios[-1]:5.1f}x", flush=True)
    print(f"geometric mean: {geometric_mean(ratios):.1f}x")


def compare(name: str, host: str, runs: list[Callable[[], float]]) -> None:
    """The fastest of some ways to find one number, with einloom and without."""
    found = []
    for is_installed in (False, True):
        with einloom.install(host) if is_installed else contextlib.nullcontext():
            found.append(min(timed(run) for run in runs))
    (theirs, expected), (ours, value) = found
    assert np.isclose(value, expected, rtol=1e-5)
    print(f"{name}: {theirs:.3f} s alone, {ours:.3f} s with einloom, {theirs / ours:.2f}x", flush=True)


def dmrg() -> None:
    """Three sweeps at bond size 200, with the faster of TeNPy's two ways to group legs."""
    import tenpy

    def energy(model: Any, state: list[str], combine: bool) -> float:
        psi = tenpy.MPS.from_product_state(model.lat.mps_sites(), state, unit_cell_width=model.lat.mps_unit_cell_width)
        options = {"trunc_params": {"chi_max": 200, "svd_min": 1e-14}, "lanczos_params": {"N_min": 8, "N_max": 8}}
        engine = tenpy.TwoSiteDMRGEngine(psi, model, {"combine": combine, "mixer": True, **options})
        engine.mixer_activate()
        for _ in range(3):
            engine.sweep()
        return float(engine.update_stats["E_total"][-1].real)

    logging.disable(logging.CRITICAL)
    ladder = tenpy.FermiHubbardModel({"lattice": "Ladder", "L": 6, "U": 8, "cons_N": "N", "cons_Sz": "Sz"})
    for name, model, state in [
        ("spin-1 chain", tenpy.SpinChain({"L": 20, "S": 1, "conserve": "Sz"}), ["up", "down"] * 10),
        ("Hubbard ladder", ladder, ["up", "down", "down", "up"] * 3),
    ]:
        compare(name, "tenpy", [partial(energy, model, state, combine) for combine in (False, True)])


def symmray() -> None:
    """The norm of a fermionic PEPS of 3 by 3 sites, along one order."""
    import symmray

    for group, bond in itertools.product(("Z2", "U1"), (4, 8)):
        norm = symmray.PEPS_fermionic_rand(group, 3, 3, bond_dim=bond, phys_dim=4, seed=1).make_norm()
        run = partial(norm.contract, all, optimize=norm.contraction_path(optimize="auto-hq"))
        compare(f"{group}, bond {bond}", "symmray", [run] * 3)


def growth() -> None:
    """The square of a band matrix with blocks of 2 by 2, ten to a row."""
    for side in (100, 1000, 10_000):
        blocks = {(row, (row + step) % side): np.full((2, 2), 0.5) for row in range(side) for step in range(10)}
        band, first = einloom.BlockTensor([[2] * side] * 2, blocks), []
        square = partial(einloom.contract, "ij,jk", band, band)
        for _ in range(5):
            einloom.clear_cache()
            first.append(timed(square)[0])
        again, plan = median(timed(square)[0] for _ in range(5)), einloom.contract_path("ij,jk", band, band)[1]
        each = [amount / plan.products for amount in (median(first) * 1e9, again * 1e9, plan.working_memory)]
        print(
            f"{plan.products:8} products, for each: {each[0]:.0f} ns at first, {each[1]:.0f} ns again, {each[2]:.0f} bytes"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (calls, dmrg, symmray, growth)}
    for name in sys.argv[1:] or parts:
        parts[name]()
