"""einloom inside JAX or PyTorch, beside that framework's own `einsum`: python benches/hosts.py jax|torch

Each row is the framework's time over einloom's, as a median of alternating rounds. Both follow einloom's order.
"""

from __future__ import annotations

import functools
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import einloom
import numpy as np
import opt_einsum

ROUNDS, ROUND_SECONDS = 7, 0.15
TINY = {"ij,jk->ik": 2, "ij,ij->ij": 2, "ij,ij->": 2, "ij->i": 1, "ij->ji": 1, "ij,jk,kl->il": 3}
# The enlarged corner of a PEPS's environment: a corner, two edges, and a site's tensor in both layers.
CORNER = "ab,bcCd,aeEf,scegh,sCEGH->fgGdhH"
# Bonds of the PEPS and of its environment.
CORNERS = [(3, 32), (4, 48), (5, 50), (6, 36)]

Einsum = Callable[..., Any]
Call = Callable[[], Any]
# A case's name, and its call for an `einsum`.
Cases = Iterator[tuple[str, Callable[[Einsum], Call]]]


def seconds(call: Call) -> float:
    start, count = time.perf_counter(), 0
    while (now := time.perf_counter()) < start + ROUND_SECONDS:
        call()
        count += 1
    return (now - start) / count


def arrays(shapes: list[tuple[int, ...]]) -> list[Any]:
    rng = np.random.default_rng(0)
    return [rng.normal(size=shape) for shape in shapes]


def corner(bond: int, environment: int) -> tuple[list[Any], list[tuple[int, ...]]]:
    edge, site = (environment, bond, bond, environment), (2, bond, bond, bond, bond)
    operands = arrays([(environment, environment), edge, edge, site, site])
    return operands, einloom.contract_path(CORNER, *operands)[0]


def in_jax() -> tuple[Einsum, Einsum, Cases]:
    import einloom.jax
    import jax

    jax.config.update("jax_enable_x64", True)

    def timed(program: Einsum, operands: list[Any], transform: Any = jax.jit) -> Callable[[Einsum], Call]:
        def call(einsum: Einsum) -> Call:
            run, given = transform(functools.partial(program, einsum)), jax.device_put(operands)
            return lambda: jax.block_until_ready(run(given))

        return call

    def gradient(program: Einsum) -> Einsum:
        return lambda einsum, xs: jax.value_and_grad(lambda xs: (program(einsum, xs) ** 2).sum())(xs)

    def cases() -> Cases:
        for equation, count in TINY.items():
            tiny, operands = contraction(equation), arrays([(3, 3)] * count)
            yield f"{equation}, eager", timed(tiny, operands, lambda function: function)
            yield f"{equation}, jit", timed(tiny, operands)
            yield f"{equation}, jit of grad", timed(gradient(tiny), operands)
        for bonds in CORNERS:
            operands, path = corner(*bonds)
            yield f"corner {bonds}", timed(contraction(CORNER, optimize=path), operands)
            yield f"corner {bonds}, with gradients", timed(gradient(contraction(CORNER, optimize=path)), operands)
        # In these, einloom's threads and XLA's run at once or take turns. Every operand changes, or XLA would share steps.
        operands, path = corner(*CORNERS[0])
        one = contraction(CORNER, optimize=path)

        def side_by_side(einsum: Einsum, xs: list[Any]) -> Any:
            return [one(einsum, [x + shift for x in xs]) for shift in range(4)]

        def in_turns(einsum: Einsum, xs: list[Any]) -> Any:
            for _ in range(4):
                matrix = jax.numpy.tanh(one(einsum, xs)).reshape(-1, len(xs[0]) * len(xs[3][0]) ** 2)
                scale = 1 + 1e-9 * (matrix @ matrix).sum()
                xs = [scale * x for x in xs]
            return xs[0]

        yield "four corners side by side", timed(side_by_side, operands)
        yield "corners in turns with XLA's products", timed(in_turns, operands)

    return einloom.jax.einsum, jax.numpy.einsum, cases()


def in_torch() -> tuple[Einsum, Einsum, Cases]:
    import einloom.torch
    import torch

    def own(equation: str, *operands: Any, optimize: Any = None) -> Any:
        return (
            opt_einsum.contract(equation, *operands, optimize=optimize)
            if optimize
            else torch.einsum(equation, *operands)
        )

    def timed(program: Einsum, operands: list[Any], has_grad: bool) -> Callable[[Einsum], Call]:
        tensors = [torch.tensor(operand, requires_grad=has_grad) for operand in operands]
        if has_grad:
            return lambda einsum: lambda: torch.autograd.grad(program(einsum, tensors).square().sum(), tensors)
        return lambda einsum: lambda: program(einsum, tensors)

    def cases() -> Cases:
        for has_grad, suffix in [(False, ""), (True, ", with gradients")]:
            for equation, count in TINY.items():
                yield equation + suffix, timed(contraction(equation), arrays([(3, 3)] * count), has_grad)
            for bonds in CORNERS:
                operands, path = corner(*bonds)
                yield f"corner {bonds}{suffix}", timed(contraction(CORNER, optimize=path), operands, has_grad)

    return einloom.torch.einsum, own, cases()


def contraction(equation: str, **options: Any) -> Einsum:
    return lambda einsum, operands: einsum(equation, *operands, **options)


def main() -> None:
    ours, theirs, cases = {"jax": in_jax, "torch": in_torch}[sys.argv[1]]()
    for name, call_with in cases:
        calls = call_with(ours), call_with(theirs)
        for call in calls:
            call()
        rounds = [[seconds(call) for call in calls] for _ in range(ROUNDS)]
        lead = statistics.median(other / own for own, other in rounds)
        print(f"{name:45} {statistics.median(own for own, _ in rounds) * 1e6:12.1f} µs {lead:6.2f}x", flush=True)


if __name__ == "__main__":
    main()
