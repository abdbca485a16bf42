"""Calls under a memory limit. As a script it prints what each takes besides its results, for `test_limits.py`."""

import json
import re
import tracemalloc
from pathlib import Path

import einloom
import numpy as np

LIMIT = 8 << 20
ROWS, COLUMNS, FEW = 3000, 2800, 12
CHAIN, SCALING = "ij,jk,kl->il", "ij,kl->ij"


class File:
    """It gives a copy of each block, and forgets what it is given."""

    def __init__(self, numbers):
        self.numbers, self.shape, self.dtype = numbers, numbers.shape, numbers.dtype

    def __getitem__(self, index):
        return self.numbers[index].copy()

    def __setitem__(self, index, numbers):
        np.array(numbers)


def kinds():
    """The large operand, and the type of the others."""
    numbers = np.random.default_rng(0).integers(0, 5, (ROWS, COLUMNS), "B")
    yield "as it is", numbers.astype("d"), "d"
    yield "needs rescaling", numbers * 1e200, "d"
    yield "bytes", numbers, "d"
    yield "float32", numbers.astype("f"), "d"
    yield "real", numbers.astype("d"), "D"
    yield "big-endian", numbers.astype(">f8"), "d"
    yield "streamed", File(numbers.astype("h")), "d"
    yield "float16", (numbers / 4096).astype("e"), "e"
    yield "int8", numbers.astype("b"), "b"
    yield "bool", numbers > 3, "?"


def abilities(large, dtype):
    rng, within = np.random.default_rng(1), {"memory_limit": LIMIT}
    thin, small, out, whole = (
        rng.integers(0, 3, shape, "B").astype(dtype) for shape in [(COLUMNS, FEW), (FEW, FEW), (ROWS, FEW), large.shape]
    )
    chain, wider = (CHAIN, large, thin, small), np.ones(large.shape, "D")

    def into(call):
        return lambda: call() is None

    yield "plain", lambda: einloom.contract(*chain, **within)
    yield "large result", lambda: einloom.contract(SCALING, large, small, **within)
    yield "out", into(lambda: einloom.contract(SCALING, large, small, out=whole, **within))
    yield "out of another type", into(lambda: einloom.contract(SCALING, large, small, out=wider, **within))
    yield "out in a file", into(lambda: einloom.contract(SCALING, large, small, out=File(whole), **within))
    yield "simplified", lambda: einloom.contract(*chain, simplify=True, **within)
    yield "boolean", lambda: einloom.contract(*chain, semiring="boolean", **within)
    # An expression's copy of a constant is no call's.
    expression = einloom.contract_expression(CHAIN, large, thin.shape, small, constants=[0, 2], **within)
    yield "constants", into(lambda: expression(thin, out=out))
    scaling = einloom.contract_expression(SCALING, large.shape, small, constants=[1], **within)
    yield "constants and a large out", into(lambda: scaling(large, out=whole))
    # Short floats' gradients are whole in float32 before they are rounded, so the large one is outside the limit.
    yield "gradients", lambda: einloom.gradients(*chain, wrt=[1, 2] if dtype == "e" else None, **within)
    yield "several terms", lambda: einloom.contract_many([[einloom.Term(CHAIN, [0, 1, 2])] * 2], *chain[1:], **within)
    if dtype in "edD":
        yield "factors", into(lambda: einloom.contract(SCALING, large, small, out=whole, alpha=2, beta=0.5, **within))
        yield "three products", lambda: einloom.contract(*chain, three_products=True, **within)
    if dtype in "dD":
        yield "stripped", lambda: einloom.contract(*chain, strip_exponent=True, **within)
        yield "large stripped", lambda: einloom.contract(SCALING, large, small, strip_exponent=True, **within)
    if dtype == "d":
        yield "max-plus", lambda: einloom.contract(*chain, semiring="max-plus", **within)
        yield "marginals", lambda: einloom.gradients(*chain, wrt=[1, 2], semiring="log-sum-exp", **within)
    # A walk loads what it cannot read in place.
    if dtype == "d" and isinstance(large, np.ndarray) and large.dtype.isnative:
        yield "marks", lambda: einloom.gradients(*chain, wrt=[1, 2], semiring="max-plus", **within)
        yield "samples", lambda: [*einloom.sample(*chain, size=100, seed=0, **within).values()]


def gradients_in_turn():
    operands = list(np.random.default_rng(2).normal(size=(12, 300, 300)))
    equation = ",".join(a + b for a, b in zip("abcdefghijkl", "bcdefghijkla", strict=True)) + "->"
    expression = einloom.contract_expression(equation, *[(300, 300)] * 12, memory_limit=LIMIT)
    return lambda: [expression.gradients(*operands, wrt=at)[1] for at in range(12)]


def calls():
    for kind, large, dtype in kinds():
        yield from ((f"{kind}, {ability}", call) for ability, call in abilities(large, dtype))
    yield "gradients in turn", gradients_in_turn()


def resident(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def bytes_in(result):
    return sum(map(bytes_in, result)) if isinstance(result, list | tuple) else getattr(result, "nbytes", 0)


def measure(call):
    """The most bytes that Python and NumPy allocate, and the most by which the whole process grows."""
    einloom.clear_cache()
    Path("/proc/self/clear_refs").write_text("5")
    before = resident("RssAnon")
    tracemalloc.start()
    results = bytes_in(call())
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # The pages of code that is run for the first time are no allocation.
    grown = resident("VmHWM") - resident("RssFile") - resident("RssShmem") - before
    return {"allocated": allocated - results, "resident": grown - results}


if __name__ == "__main__":
    print(json.dumps({name: measure(call) for name, call in calls()}))
