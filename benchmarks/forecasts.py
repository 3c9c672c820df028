"""How far plans and stopping rules can be trusted: each is set beside what a refit of the later data gives."""

import argparse
import warnings
from functools import partial

import numpy as np
from scipy.stats import sem

import gaga_bayes as gb
from benchmarks.pages import markdown, publish
from benchmarks.places import files_of
from gaga_bayes.parallel import Executor

QUIET = {"progress": False, "workers": 1}


def first_samples(data: gb.Dataset, size: int, rng: np.random.Generator | None = None) -> gb.Dataset:
    """`size` samples of each group: the first, or with `rng` any."""
    members = [np.flatnonzero(data.samples["group"] == level) for level in data.samples["group"].unique()]
    chosen = np.concatenate([(rng.permutation(own) if rng else own)[:size] for own in members])
    return gb.Dataset(data.values[:, chosen], data.features, data.samples.iloc[chosen], scale=data.scale)


def experiment(model: str, n_genes: int, size: int, rng: np.random.Generator):
    """Between 3% and 30% of the genes change, by amounts that few samples often miss."""
    share = np.exp(rng.uniform(np.log(0.03), np.log(0.3)))
    hyper = {
        "pi": [1 - share, share],
        "alpha0": [8, 8] if model == "migaga" else 8,
        "alpha" if model == "ga" else "mu": 15,
    }
    return gb.simulate(
        n_features=n_genes, sizes=size, model=model, hyperparameters=hyper, seed=int(rng.integers(2**31))
    )


def forecast_trial(context: tuple[str, int, int], number: int) -> tuple[bool, float, int]:
    """From a 3 v 3 pilot to 10 v 10: whether the interval covers, the forecast, and the true calls that came."""
    (model, n_genes, simulations), rng = context, np.random.default_rng([1, number])
    data, truth = experiment(model, n_genes, 10, rng)
    with warnings.catch_warnings(action="ignore", category=gb.FitWarning):
        pilot, whole = (gb.fit(part, model=model, method="em", **QUIET) for part in (first_samples(data, 3), data))
        row = gb.plan(pilot, sizes=10, simulations=simulations, seed=number, **QUIET).table.iloc[0]
    came = int((whole.genes(sort=False)["call"] & truth["is_de"]).sum())
    return row["true_calls_low"] <= came <= row["true_calls_high"], row["true_calls"], came


def coverage() -> str:
    rows = []
    for model in ("gaga", "migaga", "ga"):
        covered, forecast, came = np.mean(
            Executor().map(partial(forecast_trial, (model, 2000, 200)), range(200), label=model), 0
        )
        rows.append([f"`{model}`", f"{covered:.1%}", f"{forecast:.1f}", f"{came:.1f}"])
    return markdown(["model", "intervals that cover", "mean forecast", "mean true calls"], rows)


def _real_pilot(context: tuple[gb.Dataset, str, int, int], number: int) -> list[float]:
    data, model, size, full = context
    with warnings.catch_warnings(action="ignore", category=gb.FitWarning):
        pilot = gb.fit(first_samples(data, size, np.random.default_rng([2, number])), model=model, method="em", **QUIET)
        plan = gb.plan(pilot, sizes=full, simulations=100, seed=number, **QUIET)
    weak, widened = (any(words in warning for warning in plan.warnings) for words in ("is weak", "are widened"))
    return [*plan.table.iloc[0][["true_calls", "true_calls_low", "true_calls_high"]], weak, widened]


def pilots() -> str:
    """The full data's figure is its calls less the 5% that are expected to be false."""
    rows = []
    for name in ("armstrong_all_mll", "all_bcr_neg"):
        values, samples = files_of(name)
        data = gb.read(values, samples=samples)
        full = round(len(data.samples) / 2)
        for model in ("gaga", "gaga-glm"):
            with warnings.catch_warnings(action="ignore", category=gb.FitWarning):
                summary = gb.fit(data, model=model, method="em").summary()
            came = summary["n_de"] * (1 - summary["expected_fdr"])
            for size in (5, 10):
                found = Executor().map(partial(_real_pilot, (data, model, size, full)), range(10), label=name)
                forecast, low, high, weak, widened = np.array(found, dtype=float).T
                rows.append(
                    [
                        f"`{name}`, `{model}`, {size} v {size}",
                        f"{came:,.0f}",
                        f"{np.median(forecast):,.0f} ({forecast.min():,.0f} to {forecast.max():,.0f})",
                        f"{np.median(low):,.0f} to {np.median(high):,.0f}",
                        f"{np.sum((low <= came) & (came <= high))}",
                        f"{weak.sum():.0f}",
                        f"{widened.sum():.0f}",
                    ]
                )
    header = ["ten pilots", "full data", "forecast: median (range)", "median interval", "cover", "weak", "widened"]
    return markdown(header, rows)


def sequential_trial(context: tuple[float, int, int], number: int) -> list[float]:
    """From a 2 v 2 pilot: the utility of following the rule, of its best fixed size, and of each fixed size."""
    (cost, batches, n_genes), rng = context, np.random.default_rng([3, number])
    data, truth = experiment("gaga", n_genes, 2 + 2 * batches, rng)
    with warnings.catch_warnings(action="ignore", category=gb.FitWarning):
        fits = [gb.fit(first_samples(data, 2 + 2 * k), model="gaga", method="em", **QUIET) for k in range(batches + 1)]
        design = gb.sequential(
            fits[0], cost=cost, max_batches=batches, batch_size=2, simulations=200, seed=number, **QUIET
        )
    tables = [fit.genes(sort=False) for fit in fits]
    utility = [(table["call"] & truth["is_de"]).sum() - cost * k for k, table in enumerate(tables)]
    missed = np.array([table["prob_de"][~table["call"]].sum() for table in tables])
    stop = np.argmax(missed <= design.table["boundary"].to_numpy())
    return [utility[stop], utility[design.fixed_batches], *utility]


def stopping() -> str:
    rows = []
    for cost in (3.0, 10.0):
        found = np.array(Executor().map(partial(sequential_trial, (cost, 6, 1000)), range(100), label=f"cost {cost:g}"))
        rule, planned, fixed = found[:, 0], found[:, 1], found[:, 2 + found[:, 2:].mean(axis=0).argmax()]
        gains = [f"{np.mean(rule - other):+.2f} ±{sem(rule - other):.2f}" for other in (planned, fixed)]
        rows.append([f"{cost:g}", f"{rule.mean():.1f}", *gains])
    header = ["cost of a batch", "the rule's utility", "over each pilot's best fixed size", "over the best one size"]
    return markdown(header, rows)


def main() -> None:
    parts = {"coverage": coverage, "pilots": pilots, "stopping": stopping}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.forecasts", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--write", action="store_true", help="put the tables in docs/planning.md")
    options = parser.parse_args()
    for name in options.only:
        publish("planning.md", name, parts[name](), write=options.write)


if __name__ == "__main__":
    main()
