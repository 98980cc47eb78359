"""Mannina, Cosenza and Ekama's analyses on the MBR pilot: SRC screening, GLUE and bands.

    python experiments/mbr_pilot.py {check|src|glue|bands} [--size N] [--days D] [--out FOLDER]

`check` compares each cycle's means with the table from independent SciPy code. The others default
to the paper's sizes. `glue` runs in single precision. With `--minutes M` it first measures this
machine's rate, and takes the size that fits in that time.
After a stop, `glue --size` with that size resumes.
The paper's measurements are not published, so GLUE runs on SYNTHETIC data.
"""

import argparse
import dataclasses
import functools
import time
from pathlib import Path

import numpy as np

import jaxsdad
from jaxsdad.parallel.workers import usable_cores

REFERENCE = Path(__file__).parents[1] / "tests/reference/mbr/plant_84d.csv"
CYCLES_A_DAY, SAMPLES_A_CYCLE = 8, 90
COLUMNS = {
    "CODtot_1": "anoxic.COD",
    "O2_1": "anoxic.S_O2",
    "NO3_1": "anoxic.S_NO3",
    "N2O_1": "anoxic.S_N2O",
    "gasN2O_1": "anoxic.S_N2O_gas",
    "CODsol_2": "aerobic.COD_soluble",
    "O2_2": "aerobic.S_O2",
    "N2O_2": "aerobic.S_N2O",
    "gasN2O_2": "aerobic.S_N2O_gas",
    "XH_2": "aerobic.X_H",
    "TSS_2": "aerobic.X_TSS",
    "COD_4": "permeate.COD",
    "NH4_4": "permeate.S_NH4",
    "NO2_4": "permeate.S_NO2",
    "NO3_4": "permeate.S_NO3",
    "ALK_4": "permeate.S_ALK",
    "N2O_gN_d": "plant.S_N2O_emission",
    "CO2_gC_d": "plant.S_CO2_emission",
}
# The paper's twenty outputs.
SCREENED = {
    "anoxic": ("COD", "COD_soluble", "S_NO3", "X_TSS", "S_N2O", "S_N2O_gas"),
    "aerobic": ("COD", "COD_soluble", "X_TSS", "S_N2O", "S_N2O_gas"),
    "mbr": ("COD", "COD_soluble", "S_NO3", "S_NH4"),
    "permeate": ("COD", "S_NO3", "S_NH4", "TN"),
    "membrane": ("resistance",),
}
IMPORTANT = 0.1
# Assumed: the paper does not list the factors of each step.
STEPS = [
    (["aerobic.X_TSS", "permeate.COD"], ["mu_H", "F_XI", "f_XI"]),
    (["anoxic.S_NO3", "aerobic.S_N2O"], ["eta_g3", "K_N2O", "iN_XS"]),
    (["membrane.resistance"], ["C_E", "alpha"]),
]
NOISE = 0.05  # of the synthetic data, as a share of each value
SIZES = {"check": 1, "src": 1200, "glue": 8000, "bands": 1000}


def pilot(days):
    study = jaxsdad.load_study("mbr-pilot")
    return study.replace(reactor=dataclasses.replace(study.reactor, cycles=days * CYCLES_A_DAY))


def cycle_errors(study):
    """For each column of the reference table, the relative error in each cycle."""
    cycles = study.reactor.cycles
    times = (np.arange(cycles * SAMPLES_A_CYCLE) + 0.5) / (SAMPLES_A_CYCLE * CYCLES_A_DAY)
    ends = np.arange(1, cycles + 1) / CYCLES_A_DAY
    solution = jaxsdad.simulate(study, times=np.concatenate([times, ends]))

    def by_cycle(output):
        return solution[output][: len(times)].reshape(cycles, -1)

    found = {"R_T": solution["membrane.resistance"][len(times) :]}
    found["TMP_kPa"] = solution["membrane.pressure"][len(times) :] / 1000
    for column, output in COLUMNS.items():
        weights = by_cycle("permeate.flow") if output.startswith("permeate") else None
        found[column] = np.average(by_cycle(output), axis=1, weights=weights)
    table = np.genfromtxt(REFERENCE, delimiter=",", names=True)[:cycles]
    return {column: values / table[column] - 1 for column, values in found.items()}


def check(study, _size, _folder):
    for column, errors in cycle_errors(study).items():
        worst = np.argmax(abs(errors))
        print(f"{column:10} worst {errors[worst]:+8.3%} in cycle {worst + 1}")


def src(study, size, folder):
    means = {
        f"{place}_{name}": f"mean({place}.{name})"
        if place != "permeate"
        else f"mean(filter * permeate.{name}) / mean(filter)"
        for place, names in SCREENED.items()
        for name in names
    }
    result = jaxsdad.gsa(study.replace(indicators=means), method="src", size=size, seed=0)
    important = set()
    for output in means:
        values = dict(zip(result.parameters, result.indices[output]["src"].value, strict=True))
        names = sorted(values, key=lambda name: -abs(values[name]))
        names = [name for name in names if abs(values[name]) > IMPORTANT]
        important.update(names)
        print(f"{output:22}" + ", ".join(f"{name} {values[name]:+.2f}" for name in names[:6]))
    print(
        f"{len(important)} of {len(result.parameters)} factors pass {IMPORTANT} for some output "
        f"(33 in the paper); {result.failed} of {size} runs failed."
    )
    result.save(folder)


def size_for(minutes, study, steps):
    """The size of each step that fits. The joined ensemble and its bands count as two more."""
    factors, count = [name for step in steps for name in step.parameters], 512 * usable_cores()
    run = study.for_experiment(study.experiments[0])
    for size in (512, count):  # the first compiles
        began, cpu = time.perf_counter(), time.process_time()
        jaxsdad.ensemble(run, size=size, parameters=factors, bands=False)
    each = (time.perf_counter() - began) / count
    size = min(int(60 * minutes / each / (len(steps) + 2)), SIZES["glue"])
    print(f"{(time.process_time() - cpu) / count:.2f} CPU s a member, so size {size}", flush=True)
    return size


def glue(study, size, folder, minutes=None):
    outputs = [output for step, _ in STEPS for output in step]
    days = study.reactor.cycles // CYCLES_A_DAY
    times = np.unique(np.linspace(1, days, 15).round())
    truth, random = jaxsdad.simulate(study, times=times), np.random.default_rng(0)
    series = [
        jaxsdad.Series(name, times, truth[name] * random.normal(1, NOISE, len(times)))
        for name in outputs
    ]
    measured = study.replace(experiments=[jaxsdad.Experiment("synthetic", series)])
    measured = measured.replace(solver=jaxsdad.Solver(precision="single"))
    steps = [jaxsdad.GlueStep(*step) for step in STEPS]
    size, began = size_for(minutes, measured, steps) if minutes else size, time.perf_counter()
    kept = folder / f"checkpoint-{size}"
    result = jaxsdad.glue(measured, steps=steps, size=size, threshold=0.2, seed=0, checkpoint=kept)
    print(f"{size} members for each step took {(time.perf_counter() - began) / 60:.1f} minutes.")
    print(result.precision_check)
    print(f"{'factor':8}{'truth':>10}{'estimate':>10}{'5%':>10}{'95%':>10}")
    for name, ends in result.intervals.items():
        row = (study.values[name], result.estimates[name], *ends)
        print(f"{name:8}" + "".join(f"{value:10.4g}" for value in row))
    print(f"The 5 to 95% bands hold {result.coverage():.0%} of the synthetic data.")
    result.save(folder)


def bands(study, size, folder):
    factors = [name for _, names in STEPS for name in names]
    outputs = [*(output for step, _ in STEPS for output in step), "plant.S_N2O_emission"]
    daily = study.replace(output=jaxsdad.Output(step=1))
    result = jaxsdad.ensemble(
        daily, size=size, parameters=factors, outputs=outputs, trajectories=True
    )
    for name, values in result.indicators.items():
        low, high = np.nanpercentile(values, [5, 95])
        print(f"{name:14} 5 to 95%: {low:.3g} to {high:.3g} {study.units[name]}")
    result.save(folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=SIZES)
    parser.add_argument("--size", type=int)
    parser.add_argument("--minutes", type=float)
    parser.add_argument("--days", type=int, default=84)
    parser.add_argument("--out", type=Path, default=Path("results/mbr-pilot"))
    given = parser.parse_args()
    timed = functools.partial(glue, minutes=given.minutes)
    run = {"check": check, "src": src, "glue": timed, "bands": bands}[given.part]
    run(pilot(given.days), given.size or SIZES[given.part], given.out / given.part)
