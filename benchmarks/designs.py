"""Compare gaga-glm with the real limma on tests other than groups, with effects added to real arrays.

    python -m benchmarks.designs [--parts tests studies ...] [--write]

Every gene carries the effects that are not under test, and a tenth of them the one that is.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import contest
from benchmarks.contest import Case, Part, Problem, against, generator, load, sheet, thinned
from benchmarks.peers import Job, indicators
from benchmarks.versus_limma import POOLS, pool

META = "intensities/meta_bladder_stage"
POOLED = {"scale": "log2", "formula": "~ study + group + (0 + group | study)", "levels": "superficial,invasive"}
KINDS = ("interaction", "slope", "contrast", "factor", "between subjects", "between, uneven", "within subjects")


def design(kind: str, rng: np.random.Generator) -> tuple[pd.DataFrame, str, str, np.ndarray, list[np.ndarray]]:
    """The sheet, formula and test, and for limma the tested columns and the others."""
    a, b, three = np.repeat([-0.5, 0.5], 8), np.tile([-0.5, 0.5], 8), np.repeat(list("ABC"), 5)
    if kind == "interaction":
        return sheet(a=np.where(a > 0, "y", "x"), b=np.where(b > 0, "v", "u")), "~ a * b", "a:b", a * b, [a, b]
    if kind == "slope":
        age = rng.normal(0, 0.5, 16)
        return sheet(age=50 + 20 * age, sex=np.where(b > 0, "m", "f")), "~ sex + age", "age", age, [b]
    if kind == "contrast":
        samples, halves = sheet(group=three), (three == "B") * 0.5 - (three == "A") * 0.5
        return samples, "~ group", "C - (A + B) / 2", (three == "C") * 1.0, [halves]
    if kind == "factor":
        batch = np.arange(15) % 2
        return (
            sheet(tissue=three, batch=np.where(batch, "q", "p")),
            "~ batch + tissue",
            "tissue",
            indicators(three),
            [batch],
        )
    subject, visit = np.repeat(np.arange(8), 2), np.tile([0, 1], 8)
    samples = sheet(
        arm=np.where(a > 0, "y", "x"), subject=[f"p{k}" for k in subject], visit=np.where(visit, "v2", "v1")
    )
    test, tested, other = ("visit", visit, a) if kind == "within subjects" else ("arm", a, visit)
    return samples, "~ arm + visit + (1 | subject)", test, tested, [other]


def added(name: str, kind: str, repeat: int) -> Problem:
    values, rng = thinned(pool(name)), generator(name, kind, repeat)
    samples, formula, test, tested, others = design(kind, rng)
    n_genes, tested = len(values), np.column_stack([tested])
    noise, values = values.std(axis=1), values[:, rng.permutation(values.shape[1])[: len(samples)]]
    if "subject" in samples:
        correlation = rng.uniform(0, 0.95, n_genes) if kind == "between, uneven" else np.full(n_genes, 0.5)
        spread = noise * np.sqrt(correlation / (1 - correlation))
        values = values + (spread[:, None] * rng.standard_normal((n_genes, 8)))[:, pd.factorize(samples.subject)[0]]
    changed = rng.permutation(n_genes) < n_genes // 10
    values = values + rng.normal(0, 0.5, (n_genes, len(others))) @ np.array(others)
    size = 1.6 if kind == "interaction" or kind.startswith("between") else 0.8
    values = values + (rng.normal(0, size, (n_genes, tested.shape[1])) * changed[:, None]) @ tested.T
    options = {"scale": "log2", "formula": formula, "test": test}
    return Problem(values, samples, changed, options, Job(values, tested, others, samples.get("subject")))


def tests(part: str, repeats: int) -> Iterator[Case]:
    for kind in KINDS:
        for name in POOLS:
            for repeat in range(repeats):
                yield Case(part, name, kind, repeat, partial(added, name, kind, repeat))


def _pooled(values: np.ndarray, samples: pd.DataFrame, truth: np.ndarray) -> Problem:
    job = Job(values, (samples.group == "invasive").to_numpy(), [indicators(samples.study)])
    return Problem(values, samples, truth, POOLED, job)


def left_out(study: str) -> Problem:
    values, samples = load(META)
    first, second = (
        values.loc[:, (samples.study == study) & (samples.group == g)] for g in ("superficial", "invasive")
    )
    first, second = (
        part - part.sub(values.loc[:, samples.study == study].mean(axis=1), axis=0).median() for part in (first, second)
    )
    judge = stats.ttest_ind(second, first, axis=1, equal_var=False, nan_policy="omit").statistic
    kept = samples.study != study
    return _pooled(values.loc[:, kept].to_numpy(), samples[kept], judge)


def in_one_study(study: str) -> Problem:
    """The labels are shuffled within each study, and then a tenth of the genes change in one."""
    (values, samples), rng = load(META), generator(study)
    samples = samples.assign(group=samples.groupby("study").group.transform(lambda g: rng.permutation(g.to_numpy())))
    effects = rng.choice([-1.5, 1.5], len(values)) * (rng.permutation(len(values)) < len(values) // 10)
    values = values.to_numpy() + np.outer(effects, (samples.study == study) & (samples.group == "invasive"))
    return _pooled(values, samples, np.zeros(len(values)))


def studies(part: str, _: int) -> Iterator[Case]:
    for study in load(META)[1].study.unique():
        yield Case(part, study, 0, 0, partial(left_out if part == "studies" else in_one_study, study))


def confirmed(table: pd.DataFrame) -> pd.DataFrame:
    both = pd.concat([table, table.assign(data="mean")])
    return contest.grid(both, ["data"], lambda t: f"{t.confirmed.mean():.0f} ({t.contradicted.mean():.3f})")


BOTH = ("gaga-glm", "limma")
PARTS = {
    "tests": Part(
        "True calls in times limma's (the false share):", tests, 3, BOTH, against("limma", "true", "share", "size")
    ),
    "studies": Part("Confirmed calls (the share contradicted), by the study left out:", studies, 1, BOTH, confirmed),
    "one-study": Part(
        "Calls, by the one study that was changed:",
        studies,
        1,
        BOTH,
        lambda t: contest.grid(t, ["data"], lambda u: f"{u.calls.sum()}"),
    ),
}

if __name__ == "__main__":
    contest.main("designs.md", PARTS, __doc__)
