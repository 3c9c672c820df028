"""Compare gaga-glm with the real edgeR, DESeq2 and voom on counts, each with its defaults and at a nominal 5%.

    python -m benchmarks.versus_edger [--parts real null ...] [--write]

It needs Rscript with those packages, and the data sets in the folder that GAGA_BAYES_DATA names.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import contest
from benchmarks.contest import SIZES, Case, Part, Problem, against, generator, load, sheet, thinned, truth_of
from benchmarks.peers import Job, indicators

COUNTS = {"scale": "counts"}
CONTRASTS = {"yeast48": ("WT", "Snf2"), "tcga_brca_er": ("ER_negative", "ER_positive")}
POOLS = {"yeast48": "WT", "tcga_brca_er": "ER_positive", "pickrell": "female"}
# A formula, the term to test, and the terms beside it.
DESIGNS = {
    "airway": ("~ subject + group", "group", ["subject"]),
    "pasilla": ("~ batch + group", "group", ["batch"]),
    "gse60450": ("~ cell_type + group", "cell_type", ["group"]),
    "fission": ("~ group * C(minute)", "group", ["minute", "group:minute"]),
    "pdc_asthma_repeated": ("~ virus + group + (1 | subject)", "newHRV - none", ["subject"]),
}


def expressed(name: str, levels: tuple[str, ...]) -> tuple[np.ndarray, pd.Series]:
    values, samples = load(f"counts/{name}")
    values = values.loc[:, samples.group.isin(levels)].to_numpy(dtype=float)
    return thinned(values[(values >= 10).mean(axis=1) >= 0.25]), samples.group[samples.group.isin(levels)]


def contrast(name: str, size: int, repeat: int) -> Problem:
    counts, labels = expressed(name, CONTRASTS[name])
    logs = np.log2(counts + 0.5)
    bright = logs[logs.mean(axis=1) > np.median(logs.mean(axis=1))]
    logs = np.log2(counts / 2 ** np.median(bright - bright.mean(axis=1, keepdims=True), axis=0) + 1)
    members = [np.flatnonzero(labels == level) for level in CONTRASTS[name]]
    return contest.real_contrast(counts, logs, members, size, repeat)._replace(options=COUNTS)


def split(name: str, size: int, repeat: int, share: float) -> Problem:
    """Two random sets of one group's samples. A changed gene loses reads at random in one set or the other."""
    counts, rng = expressed(name, (POOLS[name],))[0], generator(name, size, repeat, share)
    counts, second = counts[:, rng.permutation(counts.shape[1])[: 2 * size]], np.arange(2 * size) >= size
    changed = rng.permutation(len(counts)) < share * len(counts)
    effects = rng.normal(0, 1.2, len(counts)) * changed
    kept = 2.0 ** np.minimum(np.outer(effects, np.where(second, 1, -1)), 0)
    counts = rng.binomial(counts.round().astype(int), kept).astype(float)
    return Problem(counts, sheet(group=np.where(second, "B", "A")), changed, COUNTS)


def splits(part: str, repeats: int) -> Iterator[Case]:
    make = contrast if part == "real" else partial(split, share=0.1 * (part == "added"))
    for name in CONTRASTS if part == "real" else POOLS:
        for size in SIZES:
            for repeat in range(repeats):
                yield Case(f"counts-{part}", name, size, repeat, partial(make, name, size, repeat))


def whole(name: str) -> Problem:
    (values, samples), table = load(f"counts/{name}"), truth_of(f"counts/{name}")
    if name == "seqc":
        samples, table = (
            samples[samples.group.isin(["A", "B"])],
            table.assign(is_de=table.log2_ratio.where(table.source == "taqman")),
        )
    return Problem(values[samples.index].to_numpy(dtype=float), samples, table.is_de.to_numpy(dtype=float), COUNTS)


def designed(name: str) -> Problem:
    """Its truth marks the well-measured genes."""
    (values, samples), (formula, test, others) = load(f"counts/{name}"), DESIGNS[name]
    values = thinned(values[values.sum(axis=1) > 0].to_numpy(dtype=float))

    def columns(term: str) -> np.ndarray:
        first, *second = (x - 1 / (x.shape[1] + 1) for x in (indicators(samples[part]) for part in term.split(":")))
        return first * second[0] if second else first

    if test in samples:
        job = Job(values, columns(test), [columns(term) for term in others])
    else:  # A contrast within subjects, which edgeR takes as fixed.
        job = Job(values, samples.virus == "newHRV", [samples.virus == "oldHRV", *map(columns, others)])
    return Problem(values, samples, np.median(values, axis=1) >= 50, {**COUNTS, "formula": formula, "test": test}, job)


def taqman(table: pd.DataFrame) -> pd.DataFrame:
    shared = np.all([np.isfinite(row.fold + row.truth) for row in table.itertuples()], axis=0)

    def agreement(t: pd.DataFrame) -> str:
        fold, truth = t.fold.iloc[0][shared], t.truth.iloc[0][shared]
        return f"{np.corrcoef(fold, truth)[0, 1]:.3f} ({np.mean(np.abs(fold - truth - np.median(fold - truth))):.3f})"

    return contest.grid(table, ["data"], agreement)


def agreement(table: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for name, (ours, theirs) in ((n, list(t.itertuples())) for n, t in table.groupby("data", sort=False)):
        kept = (ours.truth == 1) & np.isfinite(theirs.fold)
        x, y = theirs.fold[kept], ours.fold[kept]
        rows[name] = f"{np.corrcoef(x, y)[0, 1]:.3f}", f"{np.median(np.abs(x - y)):.3f}", ours.calls, theirs.calls
    return pd.DataFrame(rows, ["correlation", "median gap", "our calls", "edgeR's"]).T.rename_axis("data")


def one_each(make, *names: str):
    return lambda part, _: (Case(f"counts-{part}", name, 0, 0, partial(make, name)) for name in names)


ALL = ("gaga-glm", "edger", "deseq2", "voom")
PARTS = {
    "real": Part(
        "Confirmed calls in times edgeR's (the share of calls contradicted), by samples a group:",
        splits,
        4,
        ALL,
        against("edger", "confirmed", "contradicted", "size", 5),
    ),
    "added": Part(
        "True calls in times edgeR's (the false share):", splits, 2, ALL, against("edger", "true", "share", "data")
    ),
    "null": Part(
        "Splits with three calls or more (the most calls), by samples a group:", splits, 6, ALL[:2], contest.null_report
    ),
    "known": Part("True / false calls:", one_each(whole, "pickrell"), 1, ALL, contest.truth_report),
    "taqman": Part(
        "Correlation of log2 fold changes with TaqMan's (mean gap):", one_each(whole, "seqc"), 1, ALL, taqman
    ),
    "designs": Part(
        "Log2 fold changes beside edgeR's, for genes with a median count of 50 or more:",
        one_each(designed, *DESIGNS),
        1,
        ALL[:2],
        agreement,
    ),
}

if __name__ == "__main__":
    contest.main("counts.md", PARTS, __doc__)
