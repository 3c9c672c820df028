"""gaga-glm with a random effect and on counts."""

import time
from itertools import combinations, count
from pathlib import Path

import numpy as np
import pandas as pd

import gaga_bayes as gb
from benchmarks.pages import markdown
from benchmarks.peers import Job, indicators, run_peer
from benchmarks.places import files_of
from benchmarks.speed.measure import Run, best, fit_command, process, timing
from benchmarks.tasks import sheet


def _simulated_counts(n_genes: int, n_samples: int) -> tuple[np.ndarray, pd.DataFrame]:
    rng, second = np.random.default_rng(1), np.arange(n_samples) % 2
    effects = np.outer(rng.normal(0, 0.5, n_genes) * (rng.random(n_genes) < 0.1), second)
    means = rng.lognormal(3, 2, (n_genes, 1)) * np.exp(effects)
    return rng.negative_binomial(5, 5 / (5 + means)), sheet(group=np.array(["a", "b"])[second])


def _by_em(scratch: Path, values: np.ndarray, samples: pd.DataFrame, *flags: str) -> Run:
    files = scratch / "values.parquet", scratch / "samples.tsv"
    pd.DataFrame(values, columns=samples.index).rename(index="g{}".format).to_parquet(files[0])
    samples.to_csv(files[1], sep="\t", index_label="sample")
    return process(*fit_command(scratch / "out", "--method", "em", *flags, files=files), repeats=2)


def designs(scratch: Path) -> str:
    rng, rows = np.random.default_rng(1), []
    repeated = rng.normal(8, 0.3, (20_000, 60)) + rng.normal(0, 0.3, (20_000, 20)).repeat(3, axis=1)
    subjects = sheet(group=np.repeat(["a", "b"], 30), subject=np.arange(60) // 3)
    random = "--scale", "log2", "--formula", "~ group + (1 | subject)"
    for name, peer, values, samples, flags in (
        ("20,000 genes by 60 samples, with `(1 \\| subject)`", "limma", repeated, subjects, random),
        ("counts, 60,000 genes by 1,000 samples", "voom", *_simulated_counts(60_000, 1000), ()),
    ):
        run, job = _by_em(scratch, values, samples, *flags), Job(values, indicators(samples.group))
        theirs = run_peer(peer, [job._replace(subjects=samples.get("subject"))])[0].attrs["seconds"]
        rows.append([name, *timing(run.seconds), f"{run.mib:,.0f}", peer, f"{run.seconds / theirs:.2f}"])
        if flags:
            data = gb.read(pd.DataFrame(values, columns=samples.index), samples=samples)
            options = {"scale": "log2", "formula": flags[-1], "method": "em", "progress": False}
            warm = best(lambda data=data, options=options: gb.fit(data, **options).genes(), 3)
            rows.append(["the same, in a warm process", *timing(warm), "", peer, f"{warm / theirs:.2f}"])
    return markdown(["fit", "seconds", "gammaln units", "MiB", "peer", "times its time"], rows)


def many_tests(_: Path) -> str:
    """Ten groups give the tests: every pair, and five groups against the mean of two others."""
    counts, samples = _simulated_counts(60_000, 200)[0], sheet(group=[f"g{j % 10}" for j in range(200)])
    tests = [f"g{b} - g{a}" for a, b in combinations(range(10), 2)] + [f"g{k} - (g0 + g1) / 2" for k in range(2, 7)]
    rows = []
    for name, values, scale in (("counts", counts, "counts"), ("intensities", np.log2(counts + 0.5), "log2")):
        data, start = gb.read(pd.DataFrame(values, columns=samples.index), samples=samples), time.process_time()
        fit, spent = gb.fit(data, scale=scale, test=tests[0], method="em", workers=1, progress=False), []
        for test in tests:
            fit.test(test).genes()
            spent.append(time.process_time() - start)
        rows.append([name, f"{spent[0]:.1f}", f"{spent[-1]:.1f}", f"{spent[-1] / spent[0]:.1f}"])
    return markdown(["60,000 x 200", "one test, seconds", "fifty", "times one"], rows)


def count_sizes(scratch: Path) -> str:
    runs = {
        shape: _by_em(scratch, *_simulated_counts(*shape)) for shape in ((20_000, 60), (200_000, 60), (20_000, 600))
    }
    first, rows = runs[20_000, 60], []
    for (genes, samples), run in runs.items():
        ratios = f"{run.seconds / first.seconds:.1f}", f"{run.mib / first.mib:.1f}"
        rows.append([f"{genes:,} x {samples}", *timing(run.seconds), f"{run.mib:,.0f}", *ratios])
    return markdown(["genes x samples", "seconds", "gammaln units", "MiB", "times the time", "times the memory"], rows)


def counts(scratch: Path) -> str:
    files = files_of("counts/tcga_brca_er")
    data = gb.read(files[0], samples=files[1])
    job = Job(data.values, indicators(data.samples["group"]))
    seconds = {name: run_peer(name, [job])[0].attrs["seconds"] for name in ("deseq2", "edger", "voom")}
    seconds["gaga-glm by EM"] = best(lambda: gb.fit(data, method="em", progress=False).genes(), 3)
    first, times = gb.fit(data, method="em", progress=False), count(1)  # A test asked before would cost nothing.
    pair = " - ".join(data.samples["group"].unique())
    seconds["a second test of that fit"] = best(lambda: first.test(f"{next(times)} * ({pair})").genes(), 3)
    seconds["the whole default command"] = process(*fit_command(scratch, files=files, report=True), repeats=3).seconds
    rows = [[name, *timing(time), f"{time / seconds['voom']:.2f}"] for name, time in seconds.items()]
    return markdown(["method", "seconds", "gammaln units", "times voom's time"], rows)
