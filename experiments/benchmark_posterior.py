"""Effective draws a CPU second of `jaxsdad posterior sulfur-fit`.

    python experiments/benchmark_posterior.py [--earlier CHECKOUT] [--methods auto chees]

Each row is the whole command in a new process, with its start-up, fit, predictions and files. It
runs twice from an empty cache. The effective draws are the least, in bulk or tails, of any
parameter. `--earlier` adds the checkout of another release, and compares the intervals with its.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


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


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--earlier", type=Path)
    parser.add_argument("--methods", nargs="+", default=["independence", "chees", "nuts", "smc"])
    options = parser.parse_args()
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
