"""Seeded random equations and arrays. Elements are small whole numbers, so every type computes exactly."""

import string

import einloom
import numpy as np


def array(rng, shape, dtype):
    """With its axes in a random order in memory, some of them reversed, stepped or broadcast."""
    order = rng.permutation(len(shape)) if rng.random() < 0.5 else np.arange(len(shape))
    steps = [rng.choice([1, 1, 1, 1, 1, -1, 2]) for _ in shape]
    stored = [abs(steps[axis]) * shape[axis] for axis in order]
    values = rng.integers(-2, 3, stored) + (1j * rng.integers(-1, 2, stored) if np.dtype(dtype).kind == "c" else 0)
    values = np.asarray(values).astype(dtype).transpose(np.argsort(order))
    values = values[(*(slice(None, None, step) for step in steps), ...)]
    return np.broadcast_to(values[:1], shape) if len(shape) > 1 and rng.random() < 0.1 else values


def equation(rng, most_operands=4, lengths=(1, 2, 2, 3, 3, 4, 5, 0), stretches=True):
    """An equation with diagonals, lone labels, hyperedges and perhaps an ellipsis, and its operands' shapes."""
    labels = rng.choice(list(string.ascii_letters), rng.integers(1, 7), replace=False)
    sizes = {label: int(rng.choice(lengths[: None if rng.random() < 0.1 else -1])) for label in labels}
    hidden = [int(length) for length in rng.integers(2, 4, rng.choice([0, 0, 0, 1, 2]))]
    terms, shapes = [], []
    for _ in range(rng.integers(1, most_operands + 1)):
        term = list(rng.choice(labels, rng.integers(0, 5)))
        own = {label: 1 if stretches and rng.random() < 0.1 else size for label, size in sizes.items()}
        shape = [own[label] for label in term]
        if hidden and rng.random() < 0.7:
            at = rng.integers(len(term) + 1)
            term.insert(at, "...")
            shape[at:at] = hidden[rng.integers(len(hidden)) :]
        terms.append("".join(term))
        shapes.append(tuple(shape))
    written = ",".join(terms)
    if rng.random() < 0.2:
        return written, shapes
    output = [label for label in rng.permutation(labels) if label in written and rng.random() < 0.6]
    output.insert(rng.integers(len(output) + 1), "..." * ("..." in written))
    return f"{written}->{''.join(output)}", shapes


def reference(equation, *operands):
    """NumPy's result. Before 1.25 it does not compute on objects, which here are small integers."""
    try:
        return np.einsum(equation, *operands)
    except TypeError:
        return np.asarray(np.einsum(equation, *(operand.astype(int) for operand in operands))).astype(object)[()]


def lattice(side, bond, seed=0):
    """A closed square lattice of positive tensors."""

    def bonds(x, y):
        ends = [((x - 1, y), (x, y)), ((x, y), (x + 1, y)), ((x, y - 1), (x, y)), ((x, y), (x, y + 1))]
        return [pair for pair in ends if all(0 <= place < side for end in pair for place in end)]

    names, rng = {}, np.random.default_rng(seed)
    terms = [
        "".join(names.setdefault(pair, chr(0x4E00 + len(names))) for pair in bonds(x, y))
        for x in range(side)
        for y in range(side)
    ]
    return ",".join(terms) + "->", [rng.uniform(0, 2 / bond**2, [bond] * len(term)) for term in terms]


def smooth(rng, shape, is_complex):
    """An array for derivatives, whose elements are not whole numbers."""
    return np.asarray(rng.normal(size=shape) + 1j * rng.normal(size=shape) if is_complex else rng.normal(size=shape))


def some(rng, count):
    """At least one of so many positions."""
    return sorted(rng.permutation(count)[: rng.integers(1, count + 1)].tolist())


def of_some(function, operands, positions):
    """The function of the operands at these positions alone."""

    def with_the_rest(*given):
        replaced = dict(zip(positions, given, strict=True))
        return function(*(replaced.get(at, operand) for at, operand in enumerate(operands)))

    return with_the_rest


def host_options(rng, equation, shapes):
    """Keywords for a framework's `einsum`: none, a method, a limit, a random path, or a plan with slices."""
    path = [tuple(rng.permutation(left)[:2].tolist()) for left in range(len(shapes), 1, -1)] or [(0,)]
    plan = einloom.contract_path(equation, *shapes, shapes=True, optimize=path)[1]
    cut = [name for name, size in zip(plan._inner.network.names, plan._inner.network.sizes, strict=True) if size > 2]
    choices = [{}, {}, {"optimize": "greedy"}, {"memory_limit": "64MiB"}, {"optimize": path}]
    return [*choices, {"optimize": with_blocks(plan, dict.fromkeys(cut[:1], 2))}][rng.integers(6)]


def semiring_options(rng, equation, shapes):
    """A semiring for a framework's `einsum`, and those of `host_options` that allow every derivative there."""
    options = host_options(rng, equation, shapes)
    is_sliced = isinstance(options.get("optimize"), einloom.Plan) or "memory_limit" in options
    return {"semiring": str(rng.choice(["log-sum-exp", "log-sum-exp", "max-plus", "min-plus"]))} | (
        {} if is_sliced else options
    )


def written_out(functions, logsumexp, semiring, equation, *operands):
    """A contraction in a semiring from all its terms, with `torch` or `jax.numpy`."""
    inputs, arrow, output = equation.partition("->")
    labels = sorted(filter(str.isalpha, set(inputs)))
    if not arrow:
        output = "..." * ("..." in inputs) + "".join(label for label in labels if inputs.count(label) == 1)
    summed, ones = "".join(label for label in labels if label not in output), [*map(functions.ones_like, operands)]
    spread = (
        functions.einsum(f"{inputs}->{output}{summed}", *ones[:at], 1 * x, *ones[at + 1 :])
        for at, x in enumerate(operands)
    )
    terms = sum(spread)
    reduce = {"log-sum-exp": logsumexp, "max-plus": functions.amax, "min-plus": functions.amin}[semiring]
    return reduce(terms.reshape((*terms.shape[: terms.ndim - len(summed)], -1)), -1)


def with_blocks(plan, lengths):
    """The plan with labels, given by name, cut into blocks of these lengths."""
    network = plan._inner.network
    return einloom.Plan(network.follow(plan.path, [(network.names.index(name), n) for name, n in lengths.items()]))
