"""The calls of ordinary NumPy programs, beside `numpy.einsum` and beside what one writes without it."""

from __future__ import annotations

import argparse
import itertools
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import einloom
import numpy as np

Call = Callable[[], object]
ROUNDS = 3
ROUND_SECONDS = 0.15
# Long enough for the threads of the last contestant to stop spinning.
PAUSE_SECONDS = 0.12
# The range of each length that the seed draws.
LENGTHS = {"N": (50_000, 200_000), "M": (400, 800), "S": (2, 5), "T": (5, 13)}


class Case(NamedTuple):
    equation: str
    # A letter of `LENGTHS` for each axis. "=" is the first operand again.
    shapes: str
    # One for all operands, or one for each.
    dtype: str = "f8"
    by_hand: Callable[..., object] | None = None


LARGE = [
    Case("ni,ni->n", "NS NS", "f8", np.vecdot),
    Case("ni,ni->n", "NT NT", "f4", np.vecdot),
    Case("ni->n", "NT", "f4", lambda a: a @ np.ones(a.shape[1], a.dtype)),
    Case("ni->i", "NS", "f8", lambda a: np.ones(len(a)) @ a),
    Case("ni,n->ni", "NS N", "f8", lambda a, weights: a * weights[:, None]),
    Case("ni,nj->nij", "NS NS"),
    Case("nij,nj->ni", "NSS NS", "f8", np.matvec),
    Case("nij,nj->ni", "NSS NS", "c16", np.matvec),
    Case("nii->n", "NSS"),
    Case("ij,nj->ni", "SS NS", "f8", lambda rotation, points: points @ rotation.T),
    Case("ni,ij,nj->n", "NS SS NS", "f8", lambda x, a, y: np.vecdot(x @ a, y)),
    Case("n,ni->i", "N NT", "f8", np.matmul),
    Case("n,n,n->", "N N N", "f8", lambda a, b, c: (a * b) @ c),
    Case("ik,jk->ij", "MM =", "f8", lambda a, b: a @ b.T),
    Case("ij,jk->ik", "MM MM", "i1"),
    Case("nij,ij->n", "MMT MT", "i2"),
    Case("ij,jk->ik", "MM MM", "?", lambda a, b: a.astype("f4") @ b.astype("f4") > 0),
    Case("ij,j->i", "MM M", "f2"),
    Case("nij,ij->n", "MMT MT", "f4 f8"),
    Case("ijc,c->ij", "MMS S", "u1 f4", np.matmul),
]


def draw(rng: np.random.Generator, shape: list[int], dtype: str) -> Any:
    """Few truth values are true, or every sum would be."""
    numbers = rng.uniform(0, 3, shape)
    return numbers < 0.1 if dtype == "?" else numbers.astype(dtype)


def large_calls(rng: np.random.Generator) -> Iterator[tuple[str, list[Call]]]:
    """For each case its name, and its calls with einloom's first."""
    for case in LARGE:
        lengths = {letter: int(rng.integers(*bounds)) for letter, bounds in LENGTHS.items()}
        operands: list[Any] = []
        for shape, dtype in zip(case.shapes.split(), itertools.cycle(case.dtype.split())):
            operands.append(operands[0] if shape == "=" else draw(rng, [lengths[letter] for letter in shape], dtype))
        calls: list[Call] = [partial(einsum, case.equation, *operands) for einsum in (einloom.einsum, np.einsum)]
        name = f"{case.equation} {case.dtype} {operands[0].shape}"
        yield name, calls + ([partial(case.by_hand, *operands)] if case.by_hand else [])


def tiny_calls(rng: np.random.Generator) -> Iterator[tuple[str, list[Call]]]:
    a, v, out = rng.random((3, 3)), rng.random(3), np.empty(3)
    z, plan = v * 1j, einloom.contract_path("ij,j->i", a, v)[1]
    forms: dict[str, Callable[[Any], object]] = {
        "plain": lambda library: library.einsum("ij,j->i", a, v),
        "ellipsis": lambda library: library.einsum("...ij,...j->...i", a, v),
        "label lists": lambda library: library.einsum(a, [0, 1], v, [1], [0]),
        "mixed types": lambda library: library.einsum("ij,j->i", a, z),
        "out=": lambda library: library.einsum("ij,j->i", a, v, out=out),
        "trace": lambda library: library.einsum("ii", a),
        "view": lambda library: library.einsum("ij->ji", a),
        "tensordot": lambda library: library.tensordot(a, a, ([1], [0])),
    }
    for name, form in forms.items():
        yield name, [partial(form, einloom), partial(form, np)]
    plain = partial(np.einsum, "ij,j->i", a, v)
    yield "expression", [partial(einloom.contract_expression("ij,j->i", a.shape, v.shape), a, v), plain]
    yield "optimize=plan", [partial(einloom.einsum, "ij,j->i", a, v, optimize=plan), plain]


def seconds_of(call: Call) -> float:
    time.sleep(PAUSE_SECONDS)
    count, start = 0, time.perf_counter()
    while (spent := time.perf_counter() - start) < ROUND_SECONDS:
        batch = count // 4 + 1
        for _ in range(batch):
            call()
        count += batch
    return spent / count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    rng, leads = np.random.default_rng(parser.parse_args().seed), []
    for name, calls in [*large_calls(rng), *tiny_calls(rng)]:
        found, expected = np.array(calls[0]()), np.array(calls[1]())
        np.testing.assert_allclose(found, expected, rtol=5e-3 if found.dtype == np.float16 else 1e-5)
        rounds = [[seconds_of(call) for call in calls] for _ in range(ROUNDS)]
        ours, *theirs = map(statistics.median, zip(*rounds, strict=True))
        leads.append(min(theirs) / ours)
        print(f"{name:36} {ours * 1e6:10.1f} µs {leads[-1]:6.2f}x", flush=True)
    print(f"mean {statistics.geometric_mean(leads):.2f}x, worst {min(leads):.2f}x")


if __name__ == "__main__":
    main()
