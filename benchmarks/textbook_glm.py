"""What gaga-glm's approximations cost: its probabilities beside those of models/, where all is sampled."""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm

import gaga_bayes as gb
from benchmarks.pages import markdown, publish
from gaga_bayes.parallel import Executor
from gaga_bayes.posterior.decisions import decide
from models import gaga_glm, gamma_poisson

CASES = {
    "CVs near 0.2": {},
    "CVs near 0.5": {"mu": 4.0, "spread": 1.4},
    "a batch in the formula": {"batch": 0.4},
    "unequal and noisy samples": {"samples": 0.4},
    "a hidden factor": {"factor": 0.25},
    "low values missing": {"dropout": 1.5},
    "counts": {"depth": 4.0},
    "counts with a hidden factor": {"depth": 4.0, "factor": 0.25},
    "low counts": {"depth": 2.0},
}


def experiment(seed, genes=120, size=6, mu=25.0, spread=0.6, batch=0.0, samples=0.0, factor=0.0, dropout=0.0):
    """Gamma data in which a quarter of the genes change. Returns the values, the sheet and the log effects."""
    rng, group = np.random.default_rng(seed), np.repeat([0, 1], size)
    batches = (np.arange(2 * size) % size < (2 + 2 * group)).astype(float)
    effect = rng.normal(0, spread, genes) * (np.arange(genes) % 4 == 0)
    level = rng.normal(0, 1.5, (genes, 1)) + np.outer(effect, group - 0.5)
    log_mean = level + rng.normal(0, batch, (genes, 1)) * batches + rng.normal(0, samples, 2 * size)
    log_mean += rng.normal(0, factor, (genes, 1)) * rng.standard_normal(2 * size)
    shape = rng.gamma(4, mu / 4, (genes, 1)) * np.where(np.arange(2 * size) == 1, np.exp(-4 * samples), 1.0)
    x = 1000 * rng.gamma(shape, np.exp(log_mean) / shape)
    if dropout:
        x[rng.logistic(size=x.shape) > dropout * (level + 1.2)] = np.nan
    kept = np.isfinite(x).sum(axis=1) >= 3
    sheet = pd.DataFrame({"group": np.array(["A", "B"])[group], "batch": batches}, [f"s{j}" for j in range(2 * size)])
    return pd.DataFrame(x[kept], columns=sheet.index), sheet, effect[kept]


def count_experiment(seed, genes=120, size=6, spread=1.0, depth=4.0, factor=0.0):
    """The same for negative binomial counts, whose typical log mean is `depth`, in libraries of unequal size."""
    rng, group = np.random.default_rng(seed), np.repeat([0, 1], size)
    effect = rng.normal(0, spread, genes) * (np.arange(genes) % 4 == 0)
    level = rng.normal(depth, 2, (genes, 1)) + np.outer(effect, group - 0.5) + rng.normal(0, 0.3, 2 * size)
    level += rng.normal(0, factor, (genes, 1)) * rng.standard_normal(2 * size)
    shape = rng.gamma(4, 3, (genes, 1))
    sheet = pd.DataFrame({"group": np.array(["A", "B"])[group]}, [f"s{j}" for j in range(2 * size)])
    return pd.DataFrame(rng.poisson(rng.gamma(shape, np.exp(level) / shape)), columns=sheet.index), sheet, effect


def both(draws: int, options: dict) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each gene's probability of change by the product and by the textbook, and whether it did change."""
    counts = "depth" in options
    x, sheet, effect = (count_experiment if counts else experiment)(1, **options)
    x, effect = x[x.std(axis=1) > 0], effect[x.std(axis=1) > 0]
    formula, scale = "~ batch + group" if "batch" in options else None, "counts" if counts else "linear"
    with warnings.catch_warnings(action="ignore"):
        fit = gb.fit(x, samples=sheet, model="gaga-glm", formula=formula, scale=scale, method="em", progress=False)
        given = {"covariates": sheet[["batch"]].to_numpy()} if formula else {}
        program, group = gamma_poisson if counts else gaga_glm, (sheet["group"] == "B").to_numpy(int)
        settings = {"chains": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}
        textbook = 0
        for weight, model in program.posteriors(x.to_numpy(float), group, int("factor" in options), **given):
            trace = pm.sample(draws, tune=draws, model=model, nuts_sampler="pymc", var_names=["prob_de"], **settings)
            textbook += weight * trace.posterior["prob_de"].mean(("chain", "draw")).to_numpy()
    return fit.genes(sort=False)["prob_de"].to_numpy(), textbook, effect != 0


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.textbook_glm", description=__doc__)
    parser.add_argument("--write", action="store_true", help="put the table in docs/inference.md")
    parser.add_argument("--case", nargs="+", choices=CASES, default=["CVs near 0.2", "a hidden factor", "counts"])
    options, rows = parser.parse_args(), []
    results = Executor().map(partial(both, 120), [CASES[name] for name in options.case], label="Textbook fits")
    for name, (ours, textbook, changed) in zip(options.case, results, strict=True):
        apart, calls = np.abs(ours - textbook), [decide(1 - p, 0.05).call for p in (ours, textbook)]
        counts = [f"{np.sum(call & changed)} / {np.sum(call & ~changed)}" for call in calls]
        rows.append([name, f"{apart.mean():.3f}", f"{apart.max():.2f}", *counts])
    header = ["data", "mean difference in `prob_de`", "largest", "true / false calls", "the textbook's"]
    publish("inference.md", "textbook", markdown(header, rows), write=options.write)


if __name__ == "__main__":
    main()
