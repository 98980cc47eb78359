"""Effective draws a CPU second of `jaxsdad posterior sulfur-fit`, and its speed on two cores.

    python experiments/benchmark_posterior.py [--earlier CHECKOUT] [--methods auto chees] [--cores]

Each row is the whole command in a new process, with its start-up, fit, predictions and files. It
runs twice from an empty cache. The effective draws are the least, in bulk or tails, of any
parameter. `--earlier` adds the checkout of another release, and compares the intervals with its.
"""

import argparse
import json
import multiprocessing
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
SCALED = {
    "independence": {"draws": 8000},
    "chees": {"draws": 25, "warmup": 25},
    "nuts": {"draws": 50, "warmup": 50},
    "smc": {"draws": 300},
}


def command(checkout, scratch, *options):
    """Its CPU seconds and its summary."""
    line = [
        sys.executable,
        "-m",
        "jaxsdad",
        "posterior",
        "sulfur-fit",
        "--no-report",
        "--out",
        "out",
    ]
    variables = {**os.environ, "PYTHONPATH": str(checkout), "JAXSDAD_CACHE": f"{scratch}/cache"}
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([*line, *options], cwd=scratch, env=variables, check=True, capture_output=True)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return seconds, json.loads(Path(scratch, "out/summary.json").read_text())


def wall_seconds(method):
    import jaxsdad

    study, began = jaxsdad.load_study("sulfur-fit"), time.perf_counter()
    jaxsdad.posterior(study, method=method, **SCALED[method])
    return time.perf_counter() - began


def scaling(method):
    """Processes take turns. Each is held to its cores, or XLA's threads would use others.

    Two separate one-core runs at once show the most that the machine's second core can give.
    """
    cores, spawn = sorted(os.sched_getaffinity(0)), multiprocessing.get_context("spawn")
    pinned = (cores[:1], cores[1:2], cores[:2])
    first, second, both = (spawn.Pool(1, os.sched_setaffinity, (0, own)) for own in pinned)

    def seconds(*pools):
        runs = [pool.apply_async(wall_seconds, [method]) for pool in pools]
        return statistics.mean(run.get() for run in runs)

    with first, second, both:
        turns = [(seconds(first), seconds(both), seconds(first, second)) for _ in range(6)][1:]
    ratios = sorted(one / two for one, two, _ in turns)  # without the turn that compiles
    most = statistics.median(2 * one / beside for one, _, beside in turns)
    print(
        f"{method}: two cores are {statistics.median(ratios):.2f} times as fast as one "
        f"(from {ratios[0]:.2f} to {ratios[-1]:.2f}), which takes {turns[-1][0]:.1f} s. "
        f"Two separate runs gain {most:.2f} times.",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--earlier", type=Path)
    parser.add_argument("--methods", nargs="+", default=["independence", "chees", "nuts", "smc"])
    parser.add_argument("--cores", action="store_true", help="time one core against two (Linux)")
    options = parser.parse_args()
    if options.cores:
        return [scaling(method) for method in options.methods]
    rows = {"earlier release": (options.earlier.resolve(), [])} if options.earlier else {}
    rows |= {method: (ROOT, ["--method", method]) for method in options.methods}
    print("| Sampler | First run, CPU s | Again | Effective draws | A second | Converged | Shift |")
    print("|---" * 7 + "|")
    reference = None
    for name, (checkout, flags) in rows.items():
        with tempfile.TemporaryDirectory() as scratch:
            (first, _), (again, found) = (command(checkout, scratch, *flags) for _ in range(2))
        reference = reference or found["intervals"]
        shift = max(  # of an interval's end from the first row's, as a share of its width
            abs(end - own) / (ends[1] - ends[0])
            for parameter, ends in reference.items()
            for end, own in zip(ends, found["intervals"][parameter], strict=True)
        )
        figures = f"{first:.0f} | {again:.1f} | {found['ess']:,.0f} | {found['ess'] / again:.0f}"
        print(f"| {name} | {figures} | {found['converged']} | {shift:.1%} |", flush=True)


if __name__ == "__main__":
    main()
