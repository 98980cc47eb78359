"""Two cores against one, for the starts and the samplers of `sulfur-fit`. It needs Linux.

    python experiments/benchmark_cores.py [--jobs starts independence] [--turns 7]

Processes take turns, so that noise falls on all alike. Each is held to its cores, or XLA's threads
would use others. Two separate one-core runs at once show the most that the second core can give.
"""

import argparse
import multiprocessing
import os
import statistics
import time

JOBS = {
    "starts": {"starts": 512},
    "independence": {"draws": 8000},
    "chees": {"draws": 25, "warmup": 25},
    "nuts": {"draws": 50, "warmup": 50},
    "smc": {"draws": 300},
}


def wall_seconds(job):
    import jaxsdad  # only once the process is held to its cores

    study, began = jaxsdad.load_study("sulfur-fit"), time.perf_counter()
    if job == "starts":
        jaxsdad.fit(study, **JOBS[job])
    else:
        jaxsdad.posterior(study, method=job, **JOBS[job])
    return time.perf_counter() - began


def row(job, count):
    cores, spawn = sorted(os.sched_getaffinity(0)), multiprocessing.get_context("spawn")
    pinned = (cores[:1], cores[1:2], cores[:2])
    first, second, both = (spawn.Pool(1, os.sched_setaffinity, (0, own)) for own in pinned)

    def seconds(*pools):
        runs = [pool.apply_async(wall_seconds, [job]) for pool in pools]
        return statistics.mean(run.get() for run in runs)

    with first, second, both:
        seconds(first, second, both)  # compiles
        turns = [(seconds(first), seconds(both), seconds(first, second)) for _ in range(count)]
    gains = [one / two for one, two, _ in turns]
    most = statistics.median(2 * one / beside for one, _, beside in turns)
    return (
        f"| {job} | {statistics.median(one for one, _, _ in turns):.1f} | "
        f"{statistics.median(gains):.2f} | {min(gains):.2f} to {max(gains):.2f} | {most:.2f} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--turns", type=int, default=7)
    options = parser.parse_args()
    print("| Job | One core, s | Gain from two | Its range | Gain of two separate runs |")
    print("|---" * 5 + "|")
    for job in options.jobs:
        print(row(job, options.turns), flush=True)


if __name__ == "__main__":
    main()
