"""Network files for the comparisons: reading them, making random ones, and asking einloom about them."""

from __future__ import annotations

import json
import math
import os
import random
import subprocess
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import opt_einsum

EINLOOM = os.environ.get("EINLOOM", "target/release/einloom")
LinearPath = Sequence[Sequence[int]]


def einloom(*arguments: object) -> dict[str, Any]:
    """The JSON object that a command prints."""
    done = subprocess.run([EINLOOM, *map(str, arguments)], stdout=subprocess.PIPE, check=True)
    printed: dict[str, Any] = json.loads(done.stdout)
    return printed


@dataclass
class Network:
    """A network with one letter for each label."""

    inputs: list[str]
    output: str
    sizes: dict[str, int]
    dtype: str = "f64"

    @classmethod
    def of(cls, saved: dict[str, Any]) -> Network:
        letters = {str(label): opt_einsum.get_symbol(at) for at, label in enumerate(saved["size_dict"])}
        terms = ["".join(letters[str(label)] for label in term) for term in [*saved["inputs"], saved["output"]]]
        sizes = {letters[str(label)]: size for label, size in saved["size_dict"].items()}
        return cls(terms[:-1], terms[-1], sizes, saved.get("dtype", "f64"))

    @classmethod
    def load(cls, file: Path) -> Network:
        return cls.of(json.loads(file.read_text()))

    def save(self, file: Path) -> Path:
        saved = {"inputs": [*map(list, self.inputs)], "output": [*self.output], "size_dict": self.sizes}
        file.write_text(json.dumps(saved | {"dtype": self.dtype}))
        return file

    def steps(self, path: LinearPath) -> Iterator[tuple[Sequence[int], list[str], str]]:
        """Each step's positions, the terms that it reads, and the term that it makes."""
        alive, uses = list(self.inputs), Counter(label for term in [*self.inputs, self.output] for label in set(term))
        for positions in path:
            terms = [alive[at] for at in positions]
            for at in sorted(positions, reverse=True):
                uses.subtract(set(alive.pop(at)))
            kept = "".join(label for label in dict.fromkeys("".join(terms)) if uses[label]) if alive else self.output
            uses.update(kept)
            alive.append(kept)
            yield positions, terms, kept

    def log2_cost(self, path: LinearPath) -> float:
        pairs = (set("".join(terms)) for _, terms, _ in self.steps(path) if len(terms) > 1)
        return math.log2(max(1, sum(math.prod(self.sizes[label] for label in labels) for labels in pairs)))


def random_pair(rng: random.Random) -> Network:
    """Two operands with batch, kept and summed labels in random places, and awkward sizes."""
    while True:
        terms: list[list[str]] = [[], [], []]
        sizes: dict[str, int] = {}
        for holders, counts in [
            ((0, 1, 2), (0, 0, 0, 1)),
            ((0, 2), (1, 2, 3)),
            ((1, 2), (0, 1, 1, 2)),
            ((0, 1), (1, 1, 2)),
        ]:
            for _ in range(rng.choice(counts)):
                label = opt_einsum.get_symbol(len(sizes))
                sizes[label] = rng.choice([2, 3, 4, 7, 8, 13, 16, 24, 32, 50, 64, 100, 250, 1000])
                for holder in holders:
                    terms[holder].insert(rng.randint(0, len(terms[holder])), label)
        largest = max(math.prod(sizes[label] for label in term) for term in terms)
        if 1e6 < math.prod(sizes.values()) < 2e9 and largest < 8e6:
            left, right, output = map("".join, terms)
            return Network([left, right], output, sizes, rng.choice(["f64", "f64", "f32", "c64", "c128"]))


def random_small_network(rng: random.Random, folder: Path) -> Network:
    """A random regular graph with mixed bond sizes, which takes milliseconds to contract."""
    while True:
        network = Network.of(einloom("generate", "regular", 2 * rng.randint(3, 15), "--seed", rng.randrange(10**6)))
        network.sizes = {label: rng.choice([2, 3, 4, 7, 8, 13, 16, 24, 50]) for label in network.sizes}
        plan = einloom("plan", network.save(folder / "trial.json"), "--json", "--evaluations", 10**6)
        if 6 < plan["log10_multiplications"] < 9 and plan["log10_largest_intermediate"] < 7:
            return network


def hard_networks(rng: random.Random) -> dict[str, Network]:
    """Networks on which the order matters."""

    def generated(*arguments: object) -> Network:
        return Network.of(einloom("generate", *arguments, "--seed", rng.randrange(10**6)))

    def mixed(network: Network) -> Network:
        network.sizes = {label: rng.choice([2, 3, 4, 6, 10]) for label in network.sizes}
        return network

    def hypergraph(operands: int, labels: int, rank: int) -> Network:
        letters = [opt_einsum.get_symbol(at) for at in range(labels)]
        inputs = ["".join(rng.sample(letters, rank)) for _ in range(operands)]
        return Network(inputs, "", dict.fromkeys("".join(inputs), 2))

    return {
        "square_24x24": generated("lattice", "24x24"),
        "square_14x14_mixed": mixed(generated("lattice", "14x14")),
        "cubic_5x5x8": generated("lattice", "5x5x8"),
        "regular_3_250": generated("regular", 250),
        "regular_5_100": generated("regular", 100, "--degree", 5),
        "regular_4_120_mixed": mixed(generated("regular", 120, "--degree", 4)),
        "hypergraph_3_200": hypergraph(200, 150, 3),
        "hypergraph_2_500_mixed": mixed(hypergraph(500, 250, 2)),
    }
