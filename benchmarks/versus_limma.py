"""Compare gaga-glm and GaGa with the real limma on arrays and proteomics, each with its defaults and at a nominal 5%.

    python -m benchmarks.versus_limma [--parts real null ...] [--write]

It needs Rscript with limma and sva, and the data sets in the folder that GAGA_BAYES_DATA names.
"""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

from benchmarks import contest
from benchmarks.contest import SIZES, Case, Part, Problem, against, generator, load, sheet, thinned, truth_of
from benchmarks.peers import Job, indicators

CONTRASTS = {
    "real": [
        ("all_chiaretti", "group", "B", "T"),
        ("all_chiaretti", "BT", "B2", "B3"),
        ("all_bcr_neg", "group", "NEG", "BCR/ABL"),
        ("armstrong_all_mll", "group", "ALL", "MLL"),
        ("gse14520_paired", "group", "nontumor", "tumor"),
        ("khan", "group", "EWS", "RMS"),
    ],
    "held-out": [("golub", "group", "ALL", "AML"), ("intensities/bladder", "group", "Normal", "Cancer")],
}
POOLS = {"all_bcr_neg": "NEG", "all_chiaretti": "T", "armstrong_all_mll": "ALL", "gse14520_paired": "nontumor"}
# The share of genes changed, and whether all go up.
SPIKES = {"10%": (0.1, False), "1%": (0.01, False), "30%": (0.3, False), "10%, all up": (0.1, True)}
NULLS = ((2, 2), (2, 3), (2, 5), (2, 8), (3, 3), (4, 3), (4, 5), (6, 3), (10, 2))
FEW = ((2, 2), (2, 3), (3, 3), (10, 2))
LINEAR = ("latin133_mas5", "ups1_exp1_r25_missing", "ups1_exp2_r10_missing")
KNOWN = ("choe", "latin133_rma", "latin95_12v12", "ups1_lfqratio25", *LINEAR, "intensities/lfqbench_hye124")


def pool(name: str) -> np.ndarray:
    values, samples = load(name)
    return values.loc[:, samples.group == POOLS[name]].to_numpy()


def contrast(name: str, column: str, levels: list[str], size: int, repeat: int) -> Problem:
    values, samples = load(name)
    values, labels = (
        values.loc[:, samples[column].isin(levels)].to_numpy(),
        samples[column][samples[column].isin(levels)],
    )
    values = np.log2(np.maximum(values, 20)) if name == "golub" else values
    values = thinned(values[values.std(axis=1) > 0])
    return contest.real_contrast(values, values, [np.flatnonzero(labels == level) for level in levels], size, repeat)


def contrasts(part: str, repeats: int) -> Iterator[Case]:
    for name, column, *levels in CONTRASTS[part]:
        fewest = load(name)[1][column].value_counts()[levels].min()
        for size in (size for size in SIZES if 2 * size <= fewest):
            for repeat in range(repeats):
                make = partial(contrast, name, column, levels, size, repeat)
                yield Case(part, f"{name}, {' v '.join(levels)}", size, repeat, make)


def split(name: str, size: int, share: float, one_way: bool, repeat: int) -> Problem:
    """Two random sets of one real group's samples, with effects added to the second."""
    values, rng = pool(name), generator(name, size, share, one_way, (0, repeat))
    values, second = values[:, rng.permutation(values.shape[1])[: 2 * size]], np.arange(2 * size) >= size
    changed = rng.permutation(len(values)) < round(share * len(values))
    effects = rng.normal(0, 0.8, len(values)) * changed
    values = values + np.outer(np.abs(effects) if one_way else effects, second)
    return Problem(values, sheet(group=np.where(second, "B", "A")), changed)


def spikes(part: str, repeats: int) -> Iterator[Case]:
    for kind, spike in SPIKES.items():
        for name in POOLS if (kind == "10%") == (part == "added") else ():
            for size in (3, 5, 9):
                for repeat in range(repeats):
                    shown = (name, size) if part == "added" else (f"{name} {size}", kind)
                    yield Case(part, *shown, repeat, partial(split, name, size, *spike, repeat))


def null(name: str, n_groups: int, size: int, repeat: int) -> Problem:
    values, rng = pool(name), generator(name, n_groups, size, repeat)
    values = values[:, rng.permutation(values.shape[1])[: n_groups * size]]
    return Problem(values, sheet(group=np.repeat(list("ABCDEFGHIJ"[:n_groups]), size)), np.zeros(len(values)))


def nulls(part: str, repeats: int) -> Iterator[Case]:
    for name in POOLS:
        for n_groups, size in (shape for shape in NULLS if shape[0] * shape[1] <= pool(name).shape[1]):
            for repeat in range(repeats):
                yield Case(part, name, f"{n_groups} of {size}", repeat, partial(null, name, n_groups, size, repeat))


def few(name: str, n_groups: int, size: int, share: float, repeat: int) -> Problem:
    """A random labelling, in which each changed gene moves in one of the groups."""
    (values, samples, *_), rng = null(name, n_groups, size, repeat), generator(name, n_groups, size, share, repeat)
    changed = rng.permutation(len(values)) < round(share * len(values))
    moved = rng.integers(n_groups, size=(len(values), 1)) == np.repeat(np.arange(n_groups), size)
    return Problem(values + moved * (rng.normal(0, 2, len(values)) * changed)[:, None], samples, changed)


def fews(part: str, repeats: int) -> Iterator[Case]:
    for (n_groups, size), share, name, repeat in product(FEW, (0.001, 0.02), POOLS, range(repeats)):
        if n_groups * size <= pool(name).shape[1]:
            make = partial(few, name, n_groups, size, share, repeat)
            yield Case(part, f"{n_groups} of {size}, {share:.1%}", name, repeat, make)


def known(name: str, levels: tuple[str, ...] = (), *, centred: bool = False) -> Problem:
    """With `centred`, limma is given median-normalised values."""
    (values, samples), table = load(name), truth_of(name)
    samples = samples[samples.group.isin(levels or samples.group)]
    values = (np.log2(values) if name in LINEAR else values)[samples.index].to_numpy()
    truth = np.where((table.get("cross_hyb", 0) == 1) & (table.is_de == 0), np.nan, table.is_de)
    job = Job(values - centred * np.nanmedian(values, axis=0), indicators(samples.group))
    return Problem(values, samples, truth, job=job)


def knowns(part: str, _: int) -> Iterator[Case]:
    sets = [(name, ()) for name in KNOWN] + [("intensities/ionstar", ("a", other)) for other in "bce"]
    for name, levels in sets:
        for centred in (False, True):
            shown = name.removeprefix("intensities/") + (f", {' v '.join(levels)}" if levels else "")
            yield Case(part, shown, centred, 0, partial(known, name, levels, centred=centred))


def best_of_both(table):
    """Each method's better result, with and without median normalisation. Ours are given the same values twice."""
    best = (table["true"] - table["false"]).groupby([table["data"], table["method"]]).idxmax()
    return contest.truth_report(table.loc[sorted(best)])


ALL = ("gaga-glm", "gaga", "limma", "limma-weights", "limma-sva")
CONFIRMED = "Confirmed calls in times limma's (the share of calls contradicted), by samples a group:"
PARTS = {
    "real": Part(CONFIRMED, contrasts, 6, ALL, against("limma", "confirmed", "contradicted", "size", 5)),
    "held-out": Part(
        "The same, by study:", contrasts, 6, ALL, against("limma", "confirmed", "contradicted", "data", 5)
    ),
    "added": Part(
        "True calls in times limma's (the false share), by samples a group:",
        spikes,
        6,
        ALL[:3],
        against("limma", "true", "share", "size"),
    ),
    "other-changes": Part(
        "The same, by the share of genes changed:",
        spikes,
        4,
        ("gaga-glm", "limma"),
        against("limma", "true", "share", "size"),
    ),
    "few": Part(
        "True / false calls in all, by groups, samples in each and the share changed:",
        fews,
        3,
        ("gaga-glm", "limma"),
        contest.truth_report,
    ),
    "null": Part(
        "Labellings with three calls or more (the most calls), by groups and samples in each:",
        nulls,
        10,
        ("gaga-glm", "limma"),
        contest.null_report,
    ),
    "known": Part("True / false calls:", knowns, 1, ALL, best_of_both),
}

if __name__ == "__main__":
    contest.main("gaga-glm.md", PARTS, __doc__)
