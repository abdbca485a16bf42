"""Execution speed beside opt_einsum, cotengra, TBLIS, PyTorch and cpueinsum, all along the same path.

With no files, it draws random networks. Peers that are not installed are left out, and one that crashes is reported.
"""

from __future__ import annotations

import argparse
import importlib.util
import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import opt_einsum
from networks import Network, einloom, random_pair, random_small_network

MODULES = {"opt_einsum": "opt_einsum", "cotengra": "cotengra", "tblis": "pytblis", "torch": "torch"}
PEERS = [peer for peer, module in MODULES.items() if importlib.util.find_spec(module)]
CPUEINSUM = Path(__file__).parent / "cpueinsum/target/release/time-cpueinsum"
PEERS += ["cpueinsum"] if CPUEINSUM.exists() else []
SECONDS = 0.3


def prepare(peer: str, network: Network, path: list[tuple[int, ...]], threads: int) -> Callable[[], object]:
    """A call that returns a new row-major result, as einloom's `fresh_seconds` does."""
    dtype = {"f32": "f4", "f64": "f8", "c64": "c8", "c128": "c16"}[network.dtype]
    shapes = [[network.sizes[label] for label in term] for term in network.inputs]
    operands: list[Any] = [np.random.default_rng(0).uniform(-1, 1, shape).astype(dtype) for shape in shapes]
    contract: Any
    if peer == "opt_einsum":
        contract = opt_einsum.contract_expression(
            f"{','.join(network.inputs)}->{network.output}", *shapes, optimize=path
        )
    elif peer == "cotengra":
        import cotengra

        contract = cotengra.ContractionTree.from_path(
            network.inputs, network.output, network.sizes, path=path
        ).get_contractor()
    if peer in ("opt_einsum", "cotengra"):
        return lambda: np.asarray(contract(*operands), order="C")

    if peer == "tblis":
        import pytblis

        pytblis.set_num_threads(threads)
        contract = pytblis.einsum if any(len(step) == 1 for step in path) else pytblis.contract
    else:
        import torch

        torch.set_num_threads(threads)
        contract, operands = torch.einsum, [*map(torch.from_numpy, operands)]
    steps = []
    for positions, terms, kept in network.steps(path):
        letters = {ord(label): opt_einsum.get_symbol(at) for at, label in enumerate(dict.fromkeys("".join(terms)))}
        steps.append((positions, f"{','.join(terms)}->{kept}".translate(letters)))

    def stepwise() -> object:
        alive = list(operands)
        for positions, equation in steps:
            alive.append(contract(equation, *(alive[at] for at in positions)))
            for at in sorted(positions, reverse=True):
                del alive[at]
        return alive[0].contiguous() if peer == "torch" else np.asarray(alive[0], order="C")

    return stepwise


def time_cpueinsum(network: Network, path: list[tuple[int, ...]], threads: int) -> float:
    """It writes into the same output each time, as einloom's `reused_seconds` does."""
    alive, steps = list(range(len(network.inputs))), []
    for made, positions in enumerate(path, start=len(alive)):
        steps.append([alive[at] for at in positions])
        alive = [tensor for tensor in alive if tensor not in steps[-1]] + [made]
    numbers = {label: number for number, label in enumerate(network.sizes)}
    *inputs, output = ([numbers[label] for label in term] for term in [*network.inputs, network.output])
    job = {"inputs": inputs, "output": output, "sizes": [*network.sizes.values()], "steps": steps}
    text = json.dumps(job | {"dtype": network.dtype, "threads": threads, "seconds": SECONDS})
    return float(subprocess.run([CPUEINSUM], input=text, text=True, stdout=subprocess.PIPE, check=True).stdout)


def time_peer(peer: str, file: Path, threads: int) -> float:
    network, path = Network.load(file), [*map(tuple, json.loads(file.read_text())["path"])]
    if peer == "cpueinsum":
        return time_cpueinsum(network, path, threads)
    call = prepare(peer, network, path, threads)
    samples: list[float] = []
    while len(samples) < 4 or sum(samples[1:]) < SECONDS:
        start = time.perf_counter()
        call()
        samples.append(time.perf_counter() - start)
    return statistics.median(samples[1:])


def best_kernels() -> dict[str, str]:
    """TBLIS's BLIS does not know the newest processors with AVX-512, and would give them far slower kernels."""
    processors = Path("/proc/cpuinfo")
    return {"BLIS_ARCH_TYPE": "skx"} if processors.exists() and "avx512dq" in processors.read_text().split() else {}


def compare(file: Path, plan: Path, threads: int, options: list[str], crashes: list[str]) -> tuple[float, float]:
    """einloom's lead over the fastest peer, and the error of its prediction. Each peer has a process of its own."""
    einloom("plan", file, "-o", plan, "--json")
    ours = einloom("bench", plan, "--json", "--threads", threads, "--seconds", SECONDS, *options)
    limits = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], str(threads))
    times = {}
    for peer in PEERS:
        command = [sys.executable, __file__, str(plan), "--peer", peer, "--threads", str(threads)]
        done = subprocess.run(command, capture_output=True, env=best_kernels() | os.environ | limits, check=False)
        if done.returncode == 0:
            times[peer] = float(done.stdout)
        else:
            cause = (done.stderr.decode(errors="replace").strip().splitlines() or ["no message"])[-1]
            crashes.append(f"{peer} on {file.stem}")
            print(f"{file.stem:44} {peer} crashed with exit code {done.returncode}: {cause}", flush=True)
    if not times:
        raise SystemExit(f"every peer crashed on {file.stem}")
    leads = {peer: times[peer] / ours["reused_seconds" if peer == "cpueinsum" else "fresh_seconds"] for peer in times}
    rival = min(leads, key=leads.__getitem__)
    lead, ratio = leads[rival], ours["predicted_seconds"] / ours["reused_seconds"]
    print(
        f"{file.stem:44} {ours['fresh_seconds'] * 1e3:9.3f} ms {lead:6.2f}x {rival:11} predicted {ratio:.2f}x",
        flush=True,
    )
    return lead, max(ratio, 1 / ratio)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="network files")
    parser.add_argument("--count", type=int, default=40, help="how many random networks to draw")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=os.cpu_count())
    parser.add_argument("--instruction-set", help="pins einloom's kernels")
    parser.add_argument("--peer", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.peer:
        print(time_peer(arguments.peer, arguments.files[0], arguments.threads))
        return
    rng = random.Random(arguments.seed)
    crashes: list[str] = []
    with tempfile.TemporaryDirectory() as name:
        folder, files = Path(name), arguments.files
        for at in range(0 if files else arguments.count):
            network = random_pair(rng) if at % 4 else random_small_network(rng, folder)
            title = f"{'_'.join(network.inputs)}_{network.output}" if at % 4 else f"graph_{len(network.inputs)}"
            files.append(network.save(folder / f"{at}_{title}_{network.dtype}.json"))
        options = ["--instruction-set", arguments.instruction_set] if arguments.instruction_set else []
        plan = folder / "plan.json"
        leads, errors = zip(*(compare(file, plan, arguments.threads, options, crashes) for file in files), strict=False)
    print(f"peers: {', '.join(PEERS)}; left out because they crashed: {', '.join(crashes) or 'none'}")
    print(f"{statistics.geometric_mean(leads):.2f}x the fastest peer of each case; worst {min(leads):.2f}x")
    print(
        f"time model: median error {statistics.median(errors):.2f}x; {sum(e <= 2 for e in errors)} of {len(errors)} within 2x"
    )


if __name__ == "__main__":
    main()
