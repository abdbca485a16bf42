"""Contractions with sparse operands, beside SciPy written by hand. With `--growth`, their time at ten times the entries."""

from __future__ import annotations

import argparse
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import einloom
import numpy as np
import scipy.sparse as sp

DEGREE, RANK = 10, 32
ROUNDS, ROUND_SECONDS = 5, 0.1
# After this pause the last contestant's spinning threads are asleep.
PAUSE_SECONDS = 0.12


class Case(NamedTuple):
    equation: str
    operands: str
    by_hand: Callable[..., Any]


def sampled(a: Any, x: Any, y: Any) -> Any:
    rows = np.repeat(np.arange(a.shape[0]), np.diff(a.indptr))
    return sp.csr_array((a.data * np.vecdot(x[rows], y[a.indices]), a.indices, a.indptr), a.shape)


def mttkrp(t: Any, b: Any, c: Any) -> Any:
    i, j, k = t.coords
    return sp.csr_array((t.data, (i, np.arange(t.nnz))), (t.shape[0], t.nnz)) @ (b[j] * c[k])


def times_vector(t: Any, v: Any) -> Any:
    i, j, k = t.coords
    return sp.csr_array((t.data * v[k], (i, j)), t.shape[:2])


CASES = [
    Case("ij,j->i", "band vector", lambda a, v: a @ v),
    Case("ij,j->i", "even vector", lambda a, v: a @ v),
    Case("ij,i->j", "hubs vector", lambda a, v: v @ a),
    Case("ij,j->i", "listed vector", lambda a, v: a @ v),
    Case("ij,jr->ir", "hubs factor", lambda a, x: a @ x),
    Case("ij,ir->jr", "even factor", lambda a, x: a.T @ x),
    Case("ri,ij->rj", "wide even", lambda x, a: x @ a),
    Case("ir,ij,js->rs", "factor even factor", lambda x, a, y: x.T @ (a @ y)),
    Case("ij,jk->ik", "even even", lambda a, b: a @ b),
    Case("ij,jk->ik", "band band", lambda a, b: a @ b),
    Case("ij,kj->ik", "even even", lambda a, b: a @ b.T),
    Case("ij,ij->ij", "hubs hubs", lambda a, b: a.multiply(b)),
    Case("i,ij,j->ij", "vector even vector", lambda u, a, v: sp.diags_array(u) @ a @ sp.diags_array(v)),
    Case("ij->j", "even", lambda a: a.sum(0)),
    Case("ij,jk,ik->", "hubs hubs hubs", lambda a, b, c: (a @ b).multiply(c).sum()),
    Case("ij,ir,jr->ij", "even factor factor", sampled),
    Case("ijk,jr,kr->ir", "tensor factor factor", mttkrp),
    Case("ijk,k->ij", "tensor vector", times_vector),
]


def draw(kind: str, side: int, rng: np.random.Generator) -> Any:
    if kind in (dense := {"vector": (side,), "factor": (side, RANK), "wide": (RANK, side)}):
        return rng.random(dense[kind])
    if kind == "band":
        return sp.diags_array(list(rng.random(DEGREE)), offsets=range(DEGREE), shape=(side, side), format="csr")
    rank = 3 if kind == "tensor" else 2
    places = (side * rng.random((rank, DEGREE * side)) ** (2 if kind == "hubs" else 1)).astype(np.int32)
    array = sp.coo_array((rng.random(DEGREE * side), tuple(places)), (side,) * rank)
    array.sum_duplicates()
    return array if kind in ("tensor", "listed") else array.tocsr()


def seconds_of(*calls: Callable[[], object]) -> list[float]:
    """The median of a few rounds, in which the calls take turns."""

    def one_round(call: Callable[[], object]) -> float:
        time.sleep(PAUSE_SECONDS)
        count, start = 0, time.perf_counter()
        while (spent := time.perf_counter() - start) < ROUND_SECONDS:
            call()
            count += 1
        return spent / count

    rounds = [[one_round(call) for call in calls] for _ in range(ROUNDS)]
    return [statistics.median(own) for own in zip(*rounds, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=80_000)
    parser.add_argument("--growth", action="store_true")
    arguments, rng, ratios = parser.parse_args(), np.random.default_rng(0), []
    for equation, kinds, by_hand in CASES:
        operands = [draw(kind, arguments.side, rng) for kind in kinds.split()]
        own, other = partial(einloom.contract, equation, *operands), partial(by_hand, *operands)
        assert abs(own() - other()).max() <= 1e-9 * abs(other()).max()
        if arguments.growth:
            other = partial(
                einloom.contract, equation, *(draw(kind, 10 * arguments.side, rng) for kind in kinds.split())
            )
        seconds, others = seconds_of(own, other)
        ratios.append(others / seconds)
        print(f"{equation:15} {kinds:22} {seconds * 1e3:8.2f} ms {ratios[-1]:6.2f}x", flush=True)
    print(f"mean {statistics.geometric_mean(ratios):.2f}x, from {min(ratios):.2f}x to {max(ratios):.2f}x")


if __name__ == "__main__":
    main()
