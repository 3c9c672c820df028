"""The replicates of the Armstrong study. Each is seeded and saved on its own, so that a run can be resumed."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.paper.datasets import SIMULATED_SIZES, SUBSET_SIZES, Arrays, Source, fit_by_em, read_study
from benchmarks.paper.methods import METHODS, analyse
from gaga_bayes.output import new_file
from gaga_bayes.parallel import Executor

SEED = 2009
PARTS = ("full", "subsets", "simulations")


class Task(NamedTuple):
    """SAM costs three times the other methods together, so its replicates are counted and saved apart."""

    part: str
    replicate: int
    sam: bool

    @property
    def file_name(self) -> str:
        return f"{self.part}-{self.replicate:03d}{'-sam' if self.sam else ''}.npz"


@dataclass(frozen=True)
class Plan:
    folder: Path
    subsets: int = 20
    simulations: int = 200
    sam_simulations: int = 40
    gene_step: int = 1

    def tasks(self) -> list[Task]:
        """In an order in which all the cells of the tables fill at the same pace."""
        placed = [
            (replicate / count, Task(part, replicate, sam))
            for sam, simulations in ((False, self.simulations), (True, min(self.sam_simulations, self.simulations)))
            for part, count in zip(PARTS, (1, self.subsets, simulations), strict=True)
            for replicate in range(count)
        ]
        return [task for _, task in sorted(placed)]


def run(plan: Plan, executor: Executor) -> None:
    """Do the tasks that have no file yet."""
    if tasks := [task for task in plan.tasks() if not (plan.folder / task.file_name).exists()]:
        executor.map(partial(_work, (_armstrong(plan.gene_step), plan.folder)), tasks, label="Replicates")


def _armstrong(gene_step: int) -> Source:
    values, groups = read_study("armstrong_all_mll")
    real = Arrays(values.to_numpy()[::gene_step], pd.factorize(groups)[0])
    return Source(real, fit_by_em(real, "gaga"))


def draw(source: Source, part: str, rng: np.random.Generator) -> dict[tuple[str, int], Arrays]:
    """One replicate's data sets, by their kind and their arrays a group."""
    if part == "full":
        return {("full", 0): source.real}
    if part == "subsets":
        subsets = source.nested_subsets(SUBSET_SIZES, rng)
        return {("subset", size): arrays for size, arrays in zip(SUBSET_SIZES, subsets, strict=True)}
    simulators = {"parametric": source.parametric, "nonparametric": source.nonparametric}
    return {(kind, size): simulate(size, rng) for kind, simulate in simulators.items() for size in SIMULATED_SIZES}


def _work(context: tuple[Source, Path], task: Task) -> None:
    source, folder = context
    rng = np.random.default_rng([SEED, PARTS.index(task.part), task.replicate])
    batch, saved = draw(source, task.part, rng), {}
    for method in (method for method in METHODS if (method == "SAM") == task.sam):
        answers = analyse(method, list(batch.values()), rng)
        for ((kind, size), arrays), (score, call) in zip(batch.items(), answers, strict=True):
            rows = [call] if arrays.truth is None else [call, arrays.truth, arrays.truth[score.argsort(kind="stable")]]
            saved[f"{kind} {size} {method}"] = np.array(rows)
    with new_file(folder / task.file_name) as path:
        np.savez_compressed(path, **saved)


class Cell(NamedTuple):
    """One method's results on the replicates of one kind and size: (replicates, genes) of booleans."""

    call: np.ndarray
    truth: np.ndarray | None = None
    ranked_truth: np.ndarray | None = None  # The truth, in the method's order of the genes.


type Results = dict[tuple[str, int, str], Cell]


def collect(plan: Plan) -> Results:
    """By kind, size and method."""
    found: dict[str, list[np.ndarray]] = {}
    for task in sorted(plan.tasks()):
        with np.load(plan.folder / task.file_name) as saved:
            for key, rows in saved.items():
                found.setdefault(key, []).append(rows)
    results = {}
    for key, replicates in found.items():
        kind, size, method = key.split()
        results[kind, int(size), method] = Cell(*np.stack(replicates, axis=1))
    return results
