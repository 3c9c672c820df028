"""Calls in a process that has its data and its compiled code."""

import itertools
import subprocess
from functools import partial
from pathlib import Path

import numpy as np

import gaga_bayes as gb
from benchmarks.gammaln_unit import GAGA_EM, GAGA_MIGAGA_EM, gammaln_unit
from benchmarks.pages import markdown
from benchmarks.places import files_of
from benchmarks.speed.commands import LIMMA
from benchmarks.speed.measure import MAIN, best, timing
from gaga_bayes.analysis.setup import set_up
from gaga_bayes.inference.em import maximise

# The kernel visits about this many nodes a gene on the main data set. Fewer would make the floor lower.
_NODES = 9
_SIZES = [50, 60, 80, 100, 150]


def _main_data() -> gb.Dataset:
    values, samples = files_of(MAIN)
    return gb.read(values, samples=samples)


def calls(scratch: Path) -> str:
    data = _main_data()
    fit = partial(gb.fit, data, model="gaga", method="em", seed=1, progress=False)
    pilot, first = fit(method="metropolis"), fit(model="gaga-glm")
    times = itertools.count(1)  # A test that was asked before would cost nothing.
    eight = partial(
        gb.fit, gb.simulate(n_features=2000, sizes=[3] * 8, seed=1).data, model="gaga", method="em", progress=False
    )
    limma = ["Rscript", LIMMA, *files_of(MAIN), scratch / "limma.tsv", "warm"]
    by_em = {"GaGa": GAGA_EM, "MiGaGa": GAGA_MIGAGA_EM, "gaga-glm": None}

    def one_round() -> list[float]:
        """Taken in turns, so that a slow spell of the machine falls on all alike."""
        ours = [best(lambda name=name: fit(model=name.lower()).genes(), 7) for name in by_em]
        second = best(lambda: first.test(f"{next(times)} * (NEG - BCR/ABL)").genes(), 7)
        return [float(subprocess.check_output(limma)), second, *ours]

    theirs, second, *ours = np.min([one_round() for _ in range(5)], axis=0)
    rows = [["limma, with its table", *timing(theirs), "1.0", ""]]
    for (name, gaga), seconds in zip(by_em.items(), ours, strict=True):
        peers = f"{seconds / theirs:.1f}", f"{gaga * gammaln_unit() / seconds:.0f}" if gaga else ""
        rows.append([f"{name} by EM, with its table", *timing(seconds), *peers])
    name = f"a second test of that fit, with its table: {second / ours[-1]:.2f} of the first"
    rows.append([name, *timing(second), f"{second / theirs:.1f}", ""])
    for name, call in (
        ("gaga-glm by NUTS", lambda: fit(model="gaga-glm", method="nuts").genes()),
        ("eight groups, 4,140 patterns, 2,000 genes, by EM", lambda: eight(patterns="all").genes()),
        ("a plan: 5 sizes, 500 simulations", lambda: gb.plan(pilot, sizes=_SIZES, seed=1, progress=False)),
    ):
        rows.append([name, *timing(best(call, 1)), "", ""])
    return markdown(["call", "seconds", "gammaln units", "times limma's time", "times as fast as gaga"], rows)


def kernel(scratch: Path) -> str:
    data, rng = _main_data(), np.random.default_rng(1)
    holed = np.where(rng.random(data.values.shape) < 0.3, np.nan, data.values)
    # For each gene and node: a logarithm for each of three blocks, and an exponential for each of two patterns.
    x, out = rng.uniform(0.5, 2, (2, len(holed)))

    def bare() -> None:
        for function in [np.log] * 3 * _NODES + [np.exp] * 2 * _NODES:
            function(x, out=out)

    floor = best(bare, 200)
    rows = [["the floor: NumPy's vector `log` and `exp` alone", f"{1e3 * floor:.2f}", "1.0"]]
    for name, values, options in (
        ("quadrature", data, {}),
        ("quadrature, 30% of cells missing", gb.Dataset(holed, data.features, data.samples), {}),
        ("`--integral gamma`", data, {"integral": "gamma"}),
    ):
        top = maximise(set_up(values, **options).family)
        seconds = best(partial(top.family.totals, top.vector), 200)
        rows.append([name, f"{1e3 * seconds:.2f}", f"{seconds / floor:.1f}"])
    return markdown(["one likelihood with its gradient", "milliseconds", "times the floor"], rows)
