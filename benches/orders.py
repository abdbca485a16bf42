"""The cost of the order that einloom, cotengra and omeco each find on one thread in the same time.

With no files, it generates lattices, regular graphs and hypergraphs.
"""

from __future__ import annotations

import argparse
import os
import random
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"], "1"))

import cotengra
import omeco
from networks import LinearPath, Network, einloom, hard_networks
from opt_einsum.paths import ssa_to_linear


def with_cotengra(network: Network, seconds: float) -> LinearPath:
    search = cotengra.HyperOptimizer(
        minimize="flops", max_time=seconds, max_repeats=10**9, parallel=False, optlib="cmaes", reconf_opts={}
    )
    path: LinearPath = search.search(network.inputs, network.output, network.sizes).get_path()
    return path


def with_omeco(network: Network, seconds: float) -> LinearPath:
    """Its annealing has no clock, so two short runs size the real one."""
    inputs, output = [[*map(ord, term)] for term in network.inputs], [*map(ord, network.output)]
    sizes = {ord(label): size for label, size in network.sizes.items()}

    def anneal(sweeps: int) -> tuple[dict[str, Any], float]:
        start = time.perf_counter()
        method = omeco.TreeSA(ntrials=1, niters=sweeps, score=omeco.ScoreFunction(sc_weight=0.0))
        return omeco.optimize_code(inputs, output, sizes, method).to_dict(), time.perf_counter() - start

    one, three = anneal(1)[1], anneal(3)[1]
    steps: list[tuple[int, ...]] = []

    def visit(node: dict[str, Any]) -> int:
        if "args" not in node:
            return int(node["tensor_index"])
        steps.append(tuple(map(visit, node["args"])))
        return len(inputs) + len(steps) - 1

    visit(anneal(max(1, 1 + int((seconds - one) / max((three - one) / 2, three / 6))))[0])
    path: LinearPath = ssa_to_linear(steps)
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="network files")
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    sys.setrecursionlimit(100_000)
    networks = {file.stem: Network.load(file) for file in arguments.files} or hard_networks(
        random.Random(arguments.seed)
    )
    print(f"{'log2 of the multiplications':28} {'einloom':>8} {'cotengra':>8} {'omeco':>8}")
    with tempfile.TemporaryDirectory() as folder:
        for name, network in networks.items():
            file, seconds = network.save(Path(folder, "network.json")), arguments.seconds
            ours = einloom("plan", file, "--json", "--time", seconds, "--threads", 1, "--seed", arguments.seed)["path"]
            paths = [ours, with_cotengra(network, seconds), with_omeco(network, seconds)]
            print(f"{name:28}", *(f"{network.log2_cost(path):8.2f}" for path in paths), flush=True)


if __name__ == "__main__":
    main()
