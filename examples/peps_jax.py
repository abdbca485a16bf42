"""The ground state of the transverse-field Ising model on a 3 x 3 lattice, as a PEPS that `jax.grad` optimizes.

    python examples/peps_jax.py

Each expectation value is one `einloom.jax.einsum` over the whole double layer.
"""

import functools
import itertools

import einloom.jax
import jax
import jax.numpy as jnp
import numpy as np

SIDE, BOND, FIELD = 3, 2, 3.0
STEPS, RATE, MOMENTUM = 200, 0.003, 0.9

SITES = list(itertools.product(range(SIDE), repeat=2))
BONDS = [
    (a, b)
    for a, b in itertools.combinations(range(len(SITES)), 2)
    if np.abs(np.subtract(SITES[a], SITES[b])).sum() == 1
]
X, Z, ONE = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1]), np.eye(2)


def product(operators: dict[int, np.ndarray]) -> np.ndarray:
    """An operator for every site."""
    return np.stack([operators.get(site, ONE) for site in range(len(SITES))])


# The Hamiltonian is the sum of these products.
TERMS = np.stack([*(product({a: -Z, b: Z}) for a, b in BONDS), *(product({a: -FIELD * X}) for a in range(len(SITES)))])


def legs(site: int, layer: str) -> str:
    """A site's labels in one layer: its spin, and then its bonds."""
    return f"<{layer} {site}>" + "".join(f"<{layer} {a} {b}>" for a, b in BONDS if site in (a, b))


def expectation(tensors: list[jax.Array], operators: jax.Array) -> jax.Array:
    terms = [f"{legs(site, 'bra')},<bra {site}><ket {site}>,{legs(site, 'ket')}" for site in range(len(SITES))]
    operands = [
        part for tensor, operator in zip(tensors, operators, strict=True) for part in (tensor, operator, tensor)
    ]
    return einloom.jax.einsum(",".join(terms) + "->", *operands)


def energy(tensors: list[jax.Array]) -> jax.Array:
    terms = jax.vmap(expectation, (None, 0))(tensors, jnp.asarray(TERMS))
    return terms.sum() / expectation(tensors, jnp.asarray(product({})))


def step(tensors: list[jax.Array], speeds: list[jax.Array]) -> tuple[list[jax.Array], list[jax.Array]]:
    """Gradient descent with momentum."""
    gradients = jax.grad(energy)(tensors)
    speeds = [MOMENTUM * speed - RATE * gradient for speed, gradient in zip(speeds, gradients, strict=True)]
    return [tensor + speed for tensor, speed in zip(tensors, speeds, strict=True)], speeds


def optimized_energy() -> float:
    rng = np.random.default_rng(0)
    shapes = [(2, *(BOND for bond in BONDS if site in bond)) for site in range(len(SITES))]
    tensors = [jnp.asarray(rng.uniform(size=shape) / np.sqrt(np.prod(shape))) for shape in shapes]
    speeds = [jnp.zeros(shape) for shape in shapes]
    compiled = jax.jit(step)
    for _ in range(STEPS):
        tensors, speeds = compiled(tensors, speeds)
    return float(energy(tensors))


def exact_energy() -> float:
    return float(np.linalg.eigvalsh(sum(functools.reduce(np.kron, term) for term in TERMS))[0])


if __name__ == "__main__":
    print(f"PEPS: {optimized_energy():.4f}, exact: {exact_energy():.4f}")
