"""Many starts of a fit, beside pyPESTO with Fides on AMICI.

    python experiments/benchmark_calibration.py sulfur-fit --starts 256 --pypesto PYTHON
    python experiments/benchmark_calibration.py PROBLEM.yaml --starts 256 --pypesto PYTHON

Times are CPU seconds once compiled, with our screening of points included. A PEtab problem's
nominal values are mostly its optimum, so we replace them by the middle of each range. A start
counts as a success if it ends within 0.05 of the best log-likelihood that either tool found. Where
those are few, `--levels` also counts the starts that end at or below other values of the objective.
"""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxsdad
from jaxsdad.analyses.fit.multistart import SAME_OPTIMUM


def without_hints(study):
    cost = jaxsdad.objective(study)
    return study.with_values(cost.parameters(np.mean(cost.bounds, axis=0)))


def ours(study, starts, seed):
    began = time.process_time()
    found = jaxsdad.fit(study, starts=starts, seed=seed, workers=1)
    return {"seconds": time.process_time() - began, "values": found.starts.objective}


def pypesto(python, source, starts, seed):
    with tempfile.TemporaryDirectory() as folder:
        if not source.endswith(".yaml"):
            jaxsdad.export(jaxsdad.load_study(source), Path(folder, "problem"), format="petab")
            (source,) = Path(folder, "problem").glob("*.yaml")
        peer = Path(__file__).with_name("pypesto_peer.py")
        command = [python, peer, source, f"--starts={starts}", f"--seed={seed}"]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(printed.splitlines()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", help="an example, a study file or a PEtab problem")
    parser.add_argument("--starts", type=int, default=256)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--pypesto", metavar="PYTHON", help="a Python that has pyPESTO and Fides")
    parser.add_argument("--peer-starts", type=int, default=100)
    parser.add_argument("--levels", type=float, nargs="+", default=[])
    options = parser.parse_args()
    study = jaxsdad.load_study(options.study)
    study = without_hints(study) if options.study.endswith(".yaml") else study

    first = ours(study, min(options.starts, 64), options.seed)
    print(
        f"The first {len(first['values'])} starts took {first['seconds']:.1f} s with compiling.\n"
    )
    rows = {"jaxsdad": ours(study, options.starts, options.seed)}
    if options.pypesto:
        rows["pyPESTO"] = pypesto(options.pypesto, options.study, options.peer_starts, options.seed)
    best = min(np.nanmin(row["values"]) for row in rows.values())
    print("| Tool | Starts | CPU, s | ms a start | Best | Successes | s a success |")
    print("|---|---|---|---|---|---|---|")
    for tool, row in rows.items():
        seconds, values = row["seconds"], np.array(row["values"])
        hits = int((values <= best + SAME_OPTIMUM).sum())
        print(
            f"| {tool} | {len(values)} | {seconds:.1f} | {1e3 * seconds / len(values):.1f} | "
            f"{np.nanmin(values):.3f} | {hits} | {seconds / hits if hits else np.inf:.3g} |"
        )
    for level in options.levels:
        counts = {tool: int((np.array(row["values"]) <= level).sum()) for tool, row in rows.items()}
        print(f"At or below {level:g}: {counts}")


if __name__ == "__main__":
    main()
