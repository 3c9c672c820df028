"""Data with known truth."""

import string
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gaga_bayes.analysis.fit import Fit, record_of
from gaga_bayes.data import Dataset
from gaga_bayes.data.counts import COUNTS
from gaga_bayes.design.patterns import PatternList, make_design
from gaga_bayes.errors import InputError, whole_number
from gaga_bayes.families import PAPER, family_named
from gaga_bayes.families.grouped import GroupedFamily
from gaga_bayes.posterior.draws import in_range
from gaga_bayes.posterior.latent import Simulates, log2_changes, simulator_of
from gaga_bayes.studies.arguments import announced, as_numbers, settled_seed

type Sizes = int | Sequence[int] | Mapping[str, int]

NOT_BOTH = "Give either a fit or a model with its hyper-parameters, not both."
DEFAULT_FEATURES = 2000
_MOST_FEATURES, _MOST_CELLS = 20_000_000, 1_000_000_000


class Simulation(NamedTuple):
    """`truth` has a row for each feature: `feature`, `is_de`, `pattern`, its shape, means and fold changes."""

    data: Dataset
    truth: pd.DataFrame


def simulate(
    fit: Fit | None = None,
    *,
    n_features: int | None = None,
    sizes: Sizes | None = None,
    model: str | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    patterns: PatternList = None,
    unequal_cv: bool = False,
    scale: str | None = None,
    seed: int | None = None,
) -> Simulation:
    """Simulate new features and samples, from stated hyper-parameters or from one posterior draw of a fit's.

    Parameters
    ----------
    n_features
        By default 2,000, or as many as were fitted.
    sizes
        Samples in each group: one number, a list, or a dict by group. By default 5 each in A and B, or the fit's.
    model, hyperparameters, patterns, unequal_cv
        Without a fit: the model ('gaga' by default), and values by name for any of its hyper-parameters. The others
        are alpha0 2, nu 0.005, beta 3, mu 30, and a tenth of the features changed.
    scale
        Without a fit: 'linear' (the default), or 'counts' to see the gamma values through a Poisson. A fit of counts
        gives counts, for libraries of its typical size.
    """
    rng = np.random.default_rng(settled_seed(seed))
    if fit is None:
        if (scale := scale or "linear") not in ("linear", COUNTS):
            raise InputError(f"--scale must be linear or counts, not {scale!r}.")
        groups = _group_sizes(5 if sizes is None else sizes)
        family, vector = stated_model(list(groups), model, hyperparameters or {}, patterns, unequal_cv)
    elif model or hyperparameters or patterns is not None or unequal_cv:
        raise InputError(NOT_BOTH)
    else:
        record = record_of(fit).current
        family, own = simulator_of(record.family), COUNTS if record.data.scale == COUNTS else record.data.fit_scale
        if (scale := scale or own) != own:
            raise InputError(f"This fit simulates on the scale {own}. Leave out --scale, or leave out the fit.")
        if formula := getattr(family.options, "formula", None):
            announced([f"The simulated samples are independent and differ only by group, whatever is in {formula!r}."])
        vector = rng.choice(np.concatenate(record.vectors))
        groups = _group_sizes(np.bincount(record.data.codes).tolist() if sizes is None else sizes, record.data.levels)
    usual = DEFAULT_FEATURES if fit is None else family.n_genes
    n_features = feature_count(usual if n_features is None else n_features, sum(groups.values()))

    design, codes = family.design, np.repeat(np.arange(len(groups)), list(groups.values()))
    genes = family.draw_prior(vector, n_features, rng)
    features = pd.DataFrame({"feature": [f"gene{k + 1:0{len(str(n_features))}}" for k in range(n_features)]})
    names = [f"{level}_{k + 1}" for level, size in groups.items() for k in range(size)]
    samples = pd.DataFrame({"group": np.array(design.levels)[codes]}, index=pd.Index(names, name="sample"))
    values = family.draw_values(genes, codes, rng)
    if fit is None and scale == COUNTS:
        values = rng.poisson(np.minimum(values, 1e15)).astype(float)

    truth = features.assign(is_de=genes.pattern > 0, pattern=np.array(design.labels)[genes.pattern])
    shapes = [f"shape_{level}" for level in groups] if family.shape_by_group else ["shape"]
    truth[shapes], truth[[f"mean_{level}" for level in groups]] = genes.shape[:, : len(shapes)], genes.mean
    truth[[f"log2fc_{level}_vs_{design.levels[0]}" for level in design.levels[1:]]] = log2_changes(genes.mean, scale)
    return Simulation(Dataset(values, features, samples, "simulated", scale), truth)


def feature_count(n_features: object, n_columns: int) -> int:
    """Checked first, since a slip of a few zeros would fill the memory before it failed."""
    n, most = whole_number("--features", n_features), min(_MOST_FEATURES, _MOST_CELLS // n_columns)
    if n > most:
        raise InputError(f"{n:,} features are too many to simulate at these sizes. Give --features {most:,} or fewer.")
    return n


def _group_sizes(sizes: Sizes, levels: Sequence[str] | None = None) -> dict[str, int]:
    """Sizes by group. Without `levels`, unnamed groups are A, B, and so on."""
    if isinstance(sizes, Mapping):
        named = {str(level): size for level, size in sizes.items()}
        if levels is not None and set(named) != set(levels):
            raise InputError(f"The sizes must be for the groups {', '.join(levels)}.")
        groups = {level: named[level] for level in levels or named}
    else:
        listed = list(sizes) if isinstance(sizes, Sequence | np.ndarray) else [sizes] * len(levels or "AB")
        levels = levels or [*string.ascii_uppercase][: len(listed)]
        if len(listed) != len(levels):
            raise InputError(f"Give one size, or one for each of the groups {', '.join(levels)}.")
        groups = dict(zip(levels, listed, strict=True))
    if len(groups) < 2 or not all(isinstance(size, int | np.integer) and size >= 1 for size in groups.values()):
        raise InputError(f"The sizes must be whole numbers of at least 1, for two groups or more, not {sizes!r}.")
    return groups


def stated_model(
    levels: Sequence[str], model: str | None, stated: Mapping[str, Any], patterns: PatternList, unequal_cv: bool = False
) -> tuple[Simulates, np.ndarray]:
    """A model that has no data yet, and its vector."""
    if not issubclass(kind := family_named(model or PAPER), GroupedFamily):
        raise InputError(f"The model {model} does not offer simulation from stated values. Use a fit, or gaga.")
    family, hyper = kind.stated(make_design(levels, patterns), stated, unequal_cv=unequal_cv)
    names = family.parameters.slices
    if unknown := [name for name in stated if name not in names]:
        raise InputError(f"There is no hyper-parameter {unknown[0]!r}. The model has {', '.join(names)}.")
    for p in family.parameters:
        values = np.ravel(as_numbers(stated.get(p.name, hyper[p.name])))
        if values.size != p.size or not in_range(values, p.support):
            needed = "shares that sum to 1" if p.support == "simplex" else "positive number" + "s" * (p.size > 1)
            raise InputError(f"{p.name} must be {p.size} {needed}, not {stated.get(p.name)!r}.")
        hyper[p.name] = values if p.dim else values[0]
    return simulator_of(family), family.parameters.to_vector(hyper)
