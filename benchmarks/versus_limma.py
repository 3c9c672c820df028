"""Compare gaga-glm, GaGa and the real limma-trend on real data, each with its defaults and at a nominal 5% FDR.

    python -m benchmarks.versus_limma [--parts power null ...] [--repeats 20] [--seed 0] [--models gaga-glm gaga]

It needs Rscript with limma, and the data sets in the folder that GAGA_BAYES_DATA names. Each fit's calls are kept in
benchmarks/out/versus_limma/, so a run that is stopped goes on where it was. Delete a model's folder there after
changing the model. The tables are printed as Markdown, and --write puts them in docs/gaga-glm.md.
"""

import argparse
import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import batched
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks import places
from benchmarks.pages import markdown, publish
from benchmarks.rlimma import Job, limma
from gaga_bayes.analysis.setup import set_up
from gaga_bayes.fitting.em import maximise
from gaga_bayes.parallel import Advance, Executor
from gaga_bayes.posterior.decisions import decide

DATA = places.data_folder()
OUT = places.OUT / "versus_limma"
FDR = 0.05
POOLS = {"all_bcr_neg": "NEG", "all_chiaretti": "T", "armstrong_all_mll": "ALL", "gse14520_paired": "nontumor"}
SIZES = (3, 5, 9)
# The share of genes changed, and whether all go up.
SPIKES = {"power": (0.1, False), "sparse": (0.01, False), "dense": (0.3, False), "one-way": (0.1, True)}
LINEAR = ("latin133_mas5", "ups1_exp1_r25_missing", "ups1_exp2_r10_missing")
KNOWN = ("choe", "latin133_rma", "latin95_12v12", "ups1_lfqratio25", *LINEAR)
CONTRASTS = ("all_bcr_neg", "armstrong_all_mll")
DESIGNS = {"gse14520_paired": "patient", "gse5859_batch": "batch"}


class Problem(NamedTuple):
    """`truth` is 1 for a gene that should be called, 0 for one that should not, and -1 for one left out."""

    log2: np.ndarray
    samples: pd.DataFrame
    truth: np.ndarray
    block: str | None = None


class Case(NamedTuple):
    key: tuple
    make: Callable[[], Problem]

    def path(self, method: str) -> Path:
        return OUT / method / ("_".join(map(str, self.key)) + ".npz")


@cache
def load(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    samples = pd.read_csv(DATA / name / "samples.tsv", sep="\t", dtype=str, index_col="sample")
    values = pd.read_csv(DATA / name / "expression.tsv.gz", sep="\t", index_col=0)[samples.index]
    return (np.log2(values) if name in LINEAR else values), samples


def generator(*key: object) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(repr(key).encode()))


def split(name: str, level: str, size: int, share: float, one_way: bool, seed: tuple) -> Problem:
    """Two random sets of one real group's samples, with effects added to the second."""
    (values, samples), rng = load(name), generator(name, size, share, one_way, seed)
    chosen = rng.permutation(samples.index[samples.group == level])[: 2 * size]
    second = np.arange(len(chosen)) >= size
    changed = rng.permutation(len(values)) < round(share * len(values))
    effects = rng.normal(0, 0.8, len(values)) * changed
    log2 = values[chosen].to_numpy() + np.outer(np.abs(effects) if one_way else effects, second)
    return Problem(log2, pd.DataFrame({"group": np.where(second, "B", "A")}, index=chosen), changed.astype(int))


def whole(name: str) -> Problem:
    values, samples = load(name)
    truth = np.ones(len(values), dtype=int)
    if name in KNOWN:
        table = pd.read_csv(DATA / name / "truth.tsv", sep="\t", index_col=0).loc[values.index]
        truth = np.where((table.get("cross_hyb", 0) == 1) & (table.is_de == 0), -1, table.is_de)
    if name == "gse5859_batch":
        table = pd.read_csv(DATA / name / "features.tsv", sep="\t", index_col=0).loc[values.index]
        truth = table.chr.isin(["chrX", "chrY"]).to_numpy(dtype=int)
    return Problem(values.to_numpy(), samples, truth, DESIGNS.get(name))


def half(name: str, side: int, seed: tuple) -> Problem:
    (values, samples), rng = load(name), generator(name, seed)
    chosen = np.concatenate([rng.permutation(part.index)[side::2] for _, part in samples.groupby("group", sort=False)])
    return Problem(values[chosen].to_numpy(), samples.loc[chosen], np.ones(len(values), dtype=int))


def cases(part: str, repeats: int, seed: int) -> Iterator[Case]:
    """A key is the part, the data set, the size or side, the repeat and the seed."""
    for name in {"known": KNOWN, "contrasts": CONTRASTS, "designs": DESIGNS}.get(part, ()):
        yield Case((part, name, 0, 0, 0), partial(whole, name))
    for repeat in range(repeats):
        if part in (*SPIKES, "null"):
            for name, level in POOLS.items():
                for size in SIZES:
                    make = partial(split, name, level, size, *SPIKES.get(part, (0, False)), (seed, repeat))
                    yield Case((part, name, size, repeat, seed), make)
        for extra in range(3 * repeat, 3 * repeat + 3) if part == "null" else ():
            make = partial(split, "maqc_affy_poolA", f"site{extra % 6 + 1}", 3, 0, False, (seed, extra))
            yield Case((part, "maqc_affy_poolA", 3, extra, seed), make)
        for name in CONTRASTS if part == "halves" else ():
            for side in (0, 1):
                yield Case((part, name, side, repeat, seed), partial(half, name, side, (seed, repeat)))


def keep(case: Case, method: str, problem: Problem, call: np.ndarray, **more: np.ndarray) -> None:
    path = case.path(method)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.with_suffix(".part").open("wb") as file:
        np.savez_compressed(file, call=call, truth=problem.truth.astype(np.int8), **more)
    path.with_suffix(".part").replace(path)


def model_calls(model: str, problem: Problem) -> np.ndarray:
    """The calls of `gaga_bayes.fit(method="em")`, without the fold changes that take half of its time."""
    formula = f"~ {problem.block} + group" if problem.block and model == "gaga-glm" else None
    frame = pd.DataFrame(problem.log2, columns=problem.samples.index)
    data, family = set_up(frame, samples=problem.samples, model=model, formula=formula, scale="log2")
    best, call = maximise(family), np.zeros(len(frame), dtype=bool)
    call[data.usable] = decide(best.family.pattern_probabilities(best.vector[None])[:, 0], FDR).call
    return call


def run(method: str, batch: tuple[Case, ...], _: Advance) -> None:
    problems = [case.make() for case in batch]
    if method != "limma":
        for case, problem in zip(batch, problems, strict=True):
            keep(case, method, problem, model_calls(method, problem))
        return
    jobs = (Job(p.log2, p.samples.group, [p.samples[p.block]] if p.block else []) for p in problems)
    for case, problem, table in zip(batch, problems, limma(jobs), strict=True):
        keep(case, method, problem, table.q_value <= FDR, up=table.log2fc > 0, nominal=table.p_value < 0.05)


def scores(todo: list[Case], methods: list[str]) -> pd.DataFrame:
    """A row for each case and method. For halves, also the calls that the other half bears out."""
    rows = []
    for case in todo:
        part, name, size, repeat, _ = case.key
        for method in methods:
            own = dict(np.load(case.path(method)))
            true, false = (int(np.sum(own["call"] & (own["truth"] == value))) for value in (1, 0))
            rows.append({"data": name, "size": size, "method": method, "true": true, "false": false})
            if part == "halves":
                other = case._replace(key=(part, name, 1 - size, repeat, case.key[-1]))
                again, judge = dict(np.load(other.path(method))), dict(np.load(other.path("limma")))
                same_way = own["call"] & (np.load(case.path("limma"))["up"] == judge["up"])
                rows[-1]["called"] = np.sum(same_way & again["call"])
                rows[-1]["supported"] = np.sum(same_way & judge["nominal"])
    return pd.DataFrame(rows).assign(share=lambda t: t["false"] / np.maximum(t["true"] + t["false"], 1))


def report(part: str, table: pd.DataFrame) -> pd.DataFrame:
    """Rows of data sets and columns of methods, as text."""

    def grid(keys: list[str], text: Callable[[pd.DataFrame], str]) -> pd.DataFrame:
        cells = table.groupby([*keys, "method"], sort=False)[list(table)].apply(text)
        return cells.unstack(sort=False).rename(index=str)

    if part in SPIKES:
        out = grid(["data", "size"], lambda t: f"{t['true'].mean():.0f} ({t.share.mean():.3f})")
        means = table.groupby(["data", "size", "method"])["true"].mean().unstack().clip(lower=1)
        ratios = np.exp(np.log(means.div(means["limma"], axis=0)).mean())
        shares = table.groupby("method").share.mean()
        out.loc[("all: times limma's", ""), :] = [f"{ratios[m]:.2f} ({shares[m]:.3f})" for m in out]
        return out
    if part == "null":
        out = grid(["data"], lambda t: f"{np.mean(t['false'] > 0):.1%} ({t['false'].max()})")
        out.loc["all"] = [f"{np.mean(table['false'][table.method == m] > 0):.1%}" for m in out]
        return out
    if part == "halves":

        def recurrence(t: pd.DataFrame) -> str:
            total = max(t["true"].sum(), 1)
            return f"{t['true'].mean():.0f}: {t.called.sum() / total:.1%}, {t.supported.sum() / total:.1%}"

        return grid(["data"], recurrence)

    def calls(t: pd.DataFrame) -> str:
        judged = t["data"].iloc[0] in (*KNOWN, "gse5859_batch")
        return f"{t['true'].sum()} / {t['false'].sum()}" if judged else f"{t['true'].sum()}"

    return grid(["data"], calls)


CAPTIONS = {
    "power": "Mean true calls (mean false share), by samples a group:",
    "sparse": "With 1% of the genes changed:",
    "dense": "With 30% changed:",
    "one-way": "With 10% changed, all upwards:",
    "null": "Splits with any call (the most calls in one split):",
    "known": "True / false calls:",
    "contrasts": "Calls:",
    "halves": "Mean calls in a half: the share called in the other half too, and that with limma's p < 0.05 there:",
    "designs": "Calls; for `gse5859_batch`, on the sex chromosomes / elsewhere:",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=list(CAPTIONS), default=list(CAPTIONS))
    parser.add_argument("--models", nargs="+", default=["gaga-glm", "gaga"])
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    methods = [*options.models, "limma"]
    for part in options.parts:
        todo = list(cases(part, options.repeats, options.seed))
        for name in {case.key[1] for case in todo}:
            load(name)  # Once, for all the workers.
        for method in methods:
            left = sorted((case for case in todo if not case.path(method).exists()), key=lambda case: case.key)
            Executor(options.workers).map(run, method, list(batched(left, 20)), label=f"{part}, {method}")
        table = report(part, scores(todo, methods)).reset_index()
        text = markdown([name.replace("index", "data") for name in table], table.astype(str).to_numpy().tolist())
        publish("gaga-glm.md", part, f"{CAPTIONS[part]}\n\n{text}", write=options.write)


if __name__ == "__main__":
    main()
