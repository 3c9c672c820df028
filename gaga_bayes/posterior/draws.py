"""The hyper-parameters' draws: read from anyone's trace, summarised, and thinned for averages over them."""

from typing import Any

import numpy as np

from gaga_bayes.design.patterns import Design
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import Family
from gaga_bayes.inference.trace import SAMPLE_DIMS, earlier_draws, many_earlier_draws
from gaga_bayes.numerics.convergence import bulk_ess, r_hat

type HyperEstimates = dict[str, dict[str, Any]]

# Budgets, in genes times patterns times draws.
_FOR_PROBABILITIES, _FOR_FOLD_CHANGES = 5_000_000, 50_000
# The more genes, the less the draws differ: these leave no more error than four chains of 1,000 have by chance.
_GENE_DRAWS, _FEWEST_DRAWS = 500_000, 40
_ADVICE = "Give the model, groups and patterns that it was sampled with."


def posterior_of(trace: Any) -> Any:
    """From a DataTree with a posterior group, or that group alone."""
    return trace["posterior"] if "posterior" in getattr(trace, "children", ()) else trace


def vectors_of(trace: Any, family: Family) -> np.ndarray:
    """(chains, draws, vector)."""
    posterior, hyper = posterior_of(trace), {}
    if not hasattr(posterior, "data_vars"):
        raise InputError(f"A trace is the DataTree that pm.sample returns, not {type(trace).__name__}.")
    for p in family.parameters:
        if p.name not in posterior.data_vars or not set(SAMPLE_DIMS) <= set(posterior[p.name].dims):
            raise InputError(
                f"The trace has no draws of {p.name}, which the model {family.traits.name} needs. {_ADVICE} "
                "For a model of your own, use call_genes."
            )
        draws = posterior[p.name].transpose(*SAMPLE_DIMS, ...)
        if (shape := draws.shape[2:]) != ((p.size,) if p.dim else ()):
            raise InputError(f"A draw of {p.name} has shape {shape}, but {p.size} values are needed. {_ADVICE}")
        if p.dim == "pattern" and "pattern" in draws.coords and draws["pattern"].dtype.kind in "OUT":
            draws = _in_pattern_order(draws, family.design)
        hyper[p.name] = values = draws.to_numpy().astype(float)
        if not in_range(values, p.support):
            raise InputError(f"The trace's draws of {p.name} are empty or have values outside its range.")
    return family.parameters.to_vector(hyper)


def in_range(values: np.ndarray, support: str) -> bool:
    valid = (values >= 0) & (abs(values.sum(-1, keepdims=True) - 1) < 1e-4) if support == "simplex" else values > 0
    return bool(values.size and np.isfinite(values).all() and (support == "real" or valid.all()))


def _in_pattern_order(draws: Any, design: Design) -> Any:
    found = [str(label) for label in draws["pattern"].to_numpy()]
    for ours in (design.labels, design.codes):
        if sorted(found) == sorted(ours):
            return draws.isel(pattern=[found.index(label) for label in ours])
    if any("=" in label for label in found):
        raise InputError(f"The trace's patterns are {', '.join(found)}, not {', '.join(design.labels)}. {_ADVICE}")
    return draws


def point_estimates(family: Family, vector: np.ndarray, errors: np.ndarray) -> HyperEstimates:
    hyper, at = family.parameters.to_hyper(vector), family.parameters.slices
    found = {name: _plain(estimate=value, sd=errors[at[name]].reshape(value.shape)) for name, value in hyper.items()}
    return found | {name: _plain(estimate=v.mean(), sd=v.std()) for name, v in many_earlier_draws(family).items()}


def posterior_estimates(family: Family, vectors: np.ndarray) -> HyperEstimates:
    estimates, (n_chains, n_draws) = {}, vectors.shape[:2]
    for name, draws in (family.parameters.to_hyper(vectors) | earlier_draws(family, vectors)).items():
        ess, mixing = (np.full(draws.shape[2:], np.nan) for _ in range(2))
        for entry in np.ndindex(ess.shape) if n_draws >= 4 else ():
            ess[entry] = bulk_ess(draws[:, :, *entry])
            mixing[entry] = r_hat(draws[:, :, *entry]) if n_chains > 1 else np.nan
        estimates[name] = _plain(estimate=draws.mean((0, 1)), sd=draws.std((0, 1)), ess_bulk=ess, r_hat=mixing)
    return estimates


def _plain(**figures: np.ndarray) -> dict[str, Any]:
    """For JSON, which has no NaN."""
    return {name: np.where(np.isfinite(values), values, np.array(None)).tolist() for name, values in figures.items()}


def representatives(family: Family, vectors: np.ndarray, most: int) -> np.ndarray:
    """At most `most` draws, spread evenly over the null's share and then moved to the mean of all the draws.

    A gene's probability is nearly linear in the hyper-parameters over their posterior, so this leaves far less error
    than thinning does.
    """
    draws = vectors.reshape(-1, vectors.shape[-1])
    if len(draws) <= most:
        return draws
    order = np.argsort(draws[:, family.parameters.slices["pi"].start], kind="stable")
    chosen = draws[order[((np.arange(most) + 0.5) * len(draws) / most).astype(int)]]
    for parameter in family.parameters:
        part = family.parameters.slices[parameter.name]
        if parameter.support == "simplex":
            shares = np.exp(chosen[:, part])
            shares *= np.exp(draws[:, part]).mean(axis=0) / shares.mean(axis=0)
            chosen[:, part] = np.log(shares / shares.sum(axis=1, keepdims=True))
        else:
            chosen[:, part] += draws[:, part].mean(axis=0) - chosen[:, part].mean(axis=0)
    return chosen


def mean_vector(family: Family, vectors: np.ndarray) -> np.ndarray:
    return representatives(family, vectors, 1)[0]


def for_probabilities(family: Family, vectors: np.ndarray) -> np.ndarray:
    budget = min(_GENE_DRAWS, _FOR_PROBABILITIES // len(family.design.patterns))
    return representatives(family, vectors, max(budget // family.n_genes, _FEWEST_DRAWS))


def for_fold_changes(family: Family, vectors: np.ndarray) -> np.ndarray:
    budget = _FOR_FOLD_CHANGES // len(family.design.patterns)
    return representatives(family, vectors, min(max(budget // family.n_genes, 1), 100))


def per_chain(vectors: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """At most `draws` evenly spaced draws of each chain, and their indices. EM's one draw is repeated."""
    if draws < 1:
        raise InputError(f"draws must be at least 1, not {draws}.")
    if vectors.shape[1] == 1:
        return np.repeat(vectors, draws, axis=1), np.arange(draws)
    index = np.unique(np.arange(draws) * vectors.shape[1] // draws)
    return vectors[:, index], index
