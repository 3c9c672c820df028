"""Put problems to our models and to R's, keep each one's calls, and score them.

Calls are kept in benchmarks/out/contest/METHOD/, so a run that is stopped goes on where it was. Delete a model's folder
there after changing the model.
"""

import argparse
import warnings
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from itertools import batched
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import gaga_bayes as gb
from benchmarks import places
from benchmarks.pages import markdown, publish
from benchmarks.peers import Job, indicators, run_peer
from gaga_bayes.analysis.setup import set_up
from gaga_bayes.families import MODELS
from gaga_bayes.fitting.em import maximise
from gaga_bayes.parallel import Advance, Executor
from gaga_bayes.posterior.decisions import decide

FDR = 0.05
SIZES = (3, 5, 8)
GENES = 5000


class Problem(NamedTuple):
    """`truth` is 1 for a gene that should be called, 0 for one that should not, and NaN for one left out.

    For a real contrast it is the t statistic of the samples that were left out.
    """

    values: np.ndarray
    samples: pd.DataFrame
    truth: np.ndarray
    options: Mapping[str, Any] = {"scale": "log2"}
    job: Job | None = None  # By default, the groups alone.


class Case(NamedTuple):
    part: str
    data: str
    size: Any
    repeat: int
    make: Callable[[], Problem]

    def path(self, method: str) -> Path:
        return places.OUT / "contest" / method / ("_".join(map(str, self[:4])).replace("/", "-") + ".npz")


class Part(NamedTuple):
    caption: str
    cases: Callable[[str, int], Iterable[Case]]  # From the part's name and the number of repeats.
    repeats: int
    methods: Sequence[str]
    report: Callable[[pd.DataFrame], pd.DataFrame]


@cache
def load(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    expression, sheet = places.files_of(name)
    samples = pd.read_csv(sheet, sep="\t", dtype=str, index_col="sample")
    return pd.read_csv(expression, sep="\t", index_col=0)[samples.index], samples


def truth_of(name: str) -> pd.DataFrame:
    return pd.read_csv(places.data_folder() / name / "truth.tsv", sep="\t", index_col=0).reindex(load(name)[0].index)


def generator(*key: object) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(repr(key).encode()))


def sheet(**columns: Any) -> pd.DataFrame:
    return pd.DataFrame(columns).rename(index=lambda j: f"s{j}")


def real_contrast(values: np.ndarray, logs: np.ndarray, members: list[np.ndarray], size: int, repeat: int) -> Problem:
    """A few samples of each of two real groups, to be judged by Welch's t on the `logs` of the rest."""
    chosen = np.concatenate([np.random.default_rng([repeat, g]).permutation(m)[:size] for g, m in enumerate(members)])
    first, second = (logs[:, np.setdiff1d(group, chosen)] for group in members)
    with warnings.catch_warnings(action="ignore"):
        judge = stats.ttest_ind(second, first, axis=1, equal_var=False).statistic
    return Problem(values[:, chosen], sheet(group=np.repeat(["A", "B"], size)), judge)


def thinned(values: np.ndarray) -> np.ndarray:
    return values[:: max(1, round(len(values) / GENES))]


def ours(model: str, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The q-values and log2 fold changes of a fit by EM."""
    frame = pd.DataFrame(problem.values, columns=problem.samples.index)
    if model != "gaga-glm":  # Past the checks, which refuse the paper's models some of these data.
        data, family = set_up(frame, samples=problem.samples, model=model, scale=problem.options["scale"])
        best, q_value, second = maximise(family), np.ones(len(frame)), data.codes == 1
        q_value[data.usable] = decide(best.family.pattern_probabilities(best.vector[None])[:, 0], FDR).q_value
        return q_value, (frame.loc[:, second].mean(axis=1) - frame.loc[:, ~second].mean(axis=1)).to_numpy()
    with warnings.catch_warnings(action="ignore"):
        fit = gb.fit(frame, samples=problem.samples, model=model, method="em", progress=False, **problem.options)
    table = fit.genes(sort=False)
    folds = table.filter(regex="^log2fc(?!.*_(low|high)$)")
    return table["q_value"].to_numpy(), folds.iloc[:, -1].to_numpy() if folds.shape[1] else np.ones(len(table))


def _run(method: str, batch: tuple[Case, ...], _: Advance) -> None:
    problems = [case.make() for case in batch]
    if method in MODELS:
        results = [ours(method, problem) for problem in problems]
    else:
        jobs = (p.job or Job(p.values, indicators(p.samples.group)) for p in problems)
        results = [(table.q_value, table.log2fc) for table in run_peer(method, jobs)]
    for case, problem, (q_value, fold) in zip(batch, problems, results, strict=True):
        (path := case.path(method)).parent.mkdir(parents=True, exist_ok=True)
        with path.with_suffix(".part").open("wb") as file:
            np.savez(
                file,
                call=q_value <= FDR,
                fold=np.asarray(fold, np.float32),
                truth=np.asarray(problem.truth, np.float32),
            )
        path.with_suffix(".part").replace(path)


def _scores(cases: list[Case], methods: Sequence[str]) -> pd.DataFrame:
    rows = []
    for case in cases:
        for method in methods:
            call, fold, truth = np.load(case.path(method)).values()
            verdicts = (np.sign(fold) * truth)[call]
            true, false = np.sum(truth[call] == 1), np.sum(truth[call] == 0)
            rows.append(
                {"data": case.data, "size": case.size, "method": method, "calls": call.sum(), "true": true}
                | {"false": false, "share": false / max(true + false, 1), "confirmed": np.sum(verdicts > 2)}
                | {"contradicted": np.sum(verdicts < 0) / max(len(verdicts), 10), "fold": fold, "truth": truth}
            )
    return pd.DataFrame(rows)


def grid(table: pd.DataFrame, keys: list[str], text: Callable[[pd.DataFrame], str]) -> pd.DataFrame:
    """Rows of these keys and columns of methods, as text."""
    return table.groupby([*keys, "method"], sort=False)[list(table)].apply(text).unstack(sort=False).rename(index=str)


def against(peer: str, found: str, errors: str, by: str, added: int = 0) -> Callable[[pd.DataFrame], pd.DataFrame]:
    """The geometric mean of a count over the peer's, with the mean of an error rate."""

    def report(table: pd.DataFrame) -> pd.DataFrame:
        cells = table.groupby(["method", "data", "size"], sort=False)[[found, errors]].mean()
        logs = np.log((cells[found] + added).clip(lower=1))
        cells["ratio"] = logs.to_numpy() - logs.loc[peer].reindex(cells.index.droplevel(0)).to_numpy()
        cells = cells.reset_index()
        both = pd.concat([cells, cells.assign(**{by: "all"})])
        return grid(both, [by], lambda t: f"{np.exp(t.ratio.mean()):.2f} ({t[errors].mean():.3f})")

    return report


def null_report(table: pd.DataFrame) -> pd.DataFrame:
    both = pd.concat([table, table.assign(size="all")])
    return grid(both, ["size"], lambda t: f"{np.mean(t.calls >= 3):.0%} ({t.calls.max()})")


def truth_report(table: pd.DataFrame) -> pd.DataFrame:
    return grid(table, ["data"], lambda t: f"{t['true'].sum()} / {t['false'].sum()}")


def main(page: str, parts: Mapping[str, Part], description: str | None) -> None:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--methods", nargs="+", help="only these, beside limma or edgeR")
    parser.add_argument("--repeats", type=int, help="in place of each part's own number")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--write", action="store_true", help=f"put the tables in docs/{page}")
    options = parser.parse_args()
    for name in options.parts:
        part = parts[name]
        cases = list(part.cases(name, options.repeats or part.repeats))
        methods = [
            method for method in part.methods if method in (*(options.methods or part.methods), "limma", "edger")
        ]
        for method in methods:
            left = [case for case in cases if not case.path(method).exists()]
            batches = list(batched(left, min(max(len(left) // 2, 1), 20)))
            Executor(options.workers).map(_run, method, batches, label=f"{name}, {method}")
        table = part.report(_scores(cases, methods)).reset_index()
        text = markdown(list(table), table.astype(str).to_numpy().tolist())
        publish(page, name, f"{part.caption}\n\n{text}", write=options.write)
