"""Draws of single genes' own variables, of new values and of each gene's log likelihood, as ArviZ data."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import xarray as xr

from gaga_bayes.analysis.record import Record
from gaga_bayes.data import Prepared
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import require
from gaga_bayes.families.glm_answers import LOG2
from gaga_bayes.families.glm_groups import GroupsGLM
from gaga_bayes.families.grouped import GroupedFamily
from gaga_bayes.glm.draws import draw_posterior
from gaga_bayes.inference.trace import SAMPLE_DIMS, make_trace
from gaga_bayes.posterior import latent
from gaga_bayes.posterior.draws import per_chain
from gaga_bayes.posterior.pointwise import Pointwise, lognormal_baseline, pointwise
from gaga_bayes.posterior.regression import predicted_values

SAMPLE = "sample_id"  # The samples' dimension. ArviZ keeps `sample` for the chains and draws together.
_DIMS = (*SAMPLE_DIMS, "feature")
_MOST_DRAWN, _MOST_LIKELIHOODS = 100_000_000, 25_000_000
_UNTIE = 1e-8


class _Tree(xr.DataTree):
    """`sample` is an indexed coordinate. Datasets and arrays select by it as they are, but a tree only by dimension."""

    def sel(self, indexers: Mapping[Any, Any] | None = None, *options: Any, **named: Any) -> Self:
        renamed = {SAMPLE if key == "sample" else key: value for key, value in {**(indexers or {}), **named}.items()}
        return super().sel(None, *options, **renamed)


def gene_draws(record: Record, features: Any, draws: int, rng: np.random.Generator) -> xr.DataTree:
    data, family, pairs = record.data, record.family, record.family.design.pairs
    size = len(pairs or record.model.posterior.units)
    genes, chosen, coords = _plan(record, features, draws, 3 * size + 3)
    if record.is_regression:
        pattern, effect, ratio = _effects(record, genes, draws, rng)
        if pairs[1:]:  # As in the table, each fold change is from its pair's own posterior.
            each = [_effects(record.about(pair), genes, draws, rng)[1] for pair in pairs]
            effect = np.stack([np.resize(one, pattern.shape) for one in each], axis=-1)
        shape, log2fc = 1 / (ratio * record.model.answered.genes.dispersion[genes]) + 0.5, effect / LOG2
        means = np.exp(np.clip(family.log_means(effect, genes), -500, 500)) if isinstance(family, GroupsGLM) else None
    else:
        part = latent.simulator_of(family, "draws for single genes").subset(genes)
        pattern, _, shape, means = _by_chain([part.draw_posterior(v, rng) for v in np.concatenate(chosen)], chosen)
        shape, log2fc = shape if part.shape_by_group else shape[..., 0], latent.log2_changes(means, data.fit_scale)
    variables: dict[str, Any] = {"shape": ((*_DIMS, "group")[: shape.ndim], shape)}
    if means is None:
        name = record.model.test.name
        coords["contrast"] = [name] if size == 1 else [f"{name}[{k + 1}]" for k in range(size)]
    else:
        means, scale = latent.as_given(data, means)
        variables["mean"] = (*_DIMS, "group"), means, {"scale": scale}
        coords |= {"group": list(data.levels), "contrast": list(map(record.pair_name, pairs))}
    variables["log2fc"] = (*_DIMS, "contrast"), log2fc
    variables["pattern"] = _DIMS, pattern, {"labels": family.design.labels}
    return xr.DataTree.from_dict({"posterior": xr.Dataset(variables, coords)})


def _effects(record: Record, genes: np.ndarray, draws: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """For gaga-glm: the parts of a `Draw`, by chain and draw. The effects are the tested numbers, in natural logs."""
    part, chosen = record.model.subset(genes), per_chain(record.vectors, draws)[0]
    drawn = [draw_posterior(part.posterior, part.shares(vector), rng) for vector in np.concatenate(chosen)]
    pattern, effect, ratio = _by_chain(drawn, chosen)
    if record.genes.folds is None:
        return pattern, effect @ part.posterior.units.T, ratio
    pattern = (rng.random(pattern.shape) < record.genes.probabilities[genes, 1]).astype(int)
    return pattern, (LOG2 * pattern * record.change.draw(np.broadcast_to(genes, pattern.shape), rng))[..., None], ratio


def _by_chain(drawn: Sequence[tuple[np.ndarray, ...]], vectors: np.ndarray) -> list[np.ndarray]:
    """From one tuple for each of the vectors, one array (chains, draws, ...) for each of its parts."""
    return [np.reshape(same, vectors.shape[:2] + same[0].shape) for same in zip(*drawn, strict=True)]


def posterior_predictive(record: Record, features: Any, draws: int, rng: np.random.Generator) -> xr.DataTree:
    data, codes = record.data, record.data.codes
    genes, chosen, coords = _plan(record, features, draws, len(codes))
    if record.is_regression:
        _, effect, ratio = _effects(record, genes, draws, rng)
        values = predicted_values(data, record.model, genes, effect, ratio, rng)
    else:
        part = latent.simulator_of(record.family, "draws for single genes").subset(genes)
        values = np.array([[part.draw_values(part.draw_posterior(v, rng), codes, rng) for v in c] for c in chosen])
    observed = data.values[np.flatnonzero(data.usable)[genes]]
    return _expression(data, coords, posterior_predictive=values, observed_data=observed)


def prior_predictive(record: Record, n_features: int, draws: int, rng: np.random.Generator) -> xr.DataTree:
    if n_features < 1:
        raise InputError(f"n_features must be at least 1, not {n_features}.")
    family, codes = record.family, record.data.codes
    chosen, coords = _thinned(record.vectors, draws, np.arange(n_features), len(codes))
    values = np.array([[latent.new_values(family, codes, n_features, v, rng) for v in chain] for chain in chosen])
    return _expression(record.data, coords, prior_predictive=values)


def _expression(data: Prepared, coords: dict[str, Any], **groups: np.ndarray) -> xr.DataTree:
    """Each group's values are features by samples, after the chains and draws if it has them."""
    names, tree = list(map(str, data.samples.index)), _Tree()
    samples = {"sample": (SAMPLE, names), "group": (SAMPLE, np.array(data.levels)[data.codes])}
    for group, values in groups.items():
        labels = list((coords | {SAMPLE: names}).items())[-values.ndim :]
        array = xr.DataArray(values, labels, name="expression", attrs={"scale": data.fit_scale})
        tree[group] = _Tree(array.assign_coords(samples).set_xindex("sample").to_dataset())
    return tree


def _plan(record: Record, features: Any, draws: int, width: int) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """The places of the features among the fitted genes, the draws to use, and the coordinates of the result."""
    data, rows = record.data, latent.find_features(record.data, features)
    return (np.cumsum(data.usable) - 1)[rows], *_thinned(
        record.vectors, draws, latent.feature_labels(data, rows), width
    )


def _thinned(vectors: np.ndarray, draws: int, features: np.ndarray, width: int) -> tuple[np.ndarray, dict[str, Any]]:
    chosen, index = per_chain(vectors, draws)
    if (size := len(chosen) * len(index) * len(features) * width) > _MOST_DRAWN:
        raise InputError(f"That is {size:,} values, and the limit is {_MOST_DRAWN:,}. Ask for fewer features or draws.")
    return chosen, {"chain": np.arange(len(chosen)), "draw": index, "feature": features}


def log_likelihood(record: Record, draws: int | None) -> xr.DataTree:
    data, vectors = record.data, record.vectors
    model = require(record.family, Pointwise, "a log likelihood for each feature")
    if vectors.shape[1] == 1:
        raise InputError("An EM fit has no draws to cross-validate. Compare its BIC, or fit it by MCMC.")
    room = max(_MOST_LIKELIHOODS // (model.n_genes * len(vectors)), 1)
    chosen, index = per_chain(vectors, room if draws is None else draws)
    baseline = lognormal_baseline(data) if isinstance(model, GroupedFamily) else np.zeros(model.n_genes)
    values = np.concatenate(list(pointwise(model, chosen)), axis=-1)
    values -= baseline
    # ArviZ refuses a gene whose values are all tied, as are those of one that has no say in the hyper-parameters.
    values += np.linspace(0, _UNTIE, chosen[..., 0].size).reshape(*chosen.shape[:2], 1)

    trace = make_trace(model, chosen)
    coords = {dim: trace["posterior"][dim].to_numpy() for dim in SAMPLE_DIMS}
    if "log_prior" in record.trace:
        trace["log_prior"] = record.trace["log_prior"].to_dataset().isel(draw=index).assign_coords(coords)
    coords["feature"] = latent.feature_labels(data, np.flatnonzero(data.usable))
    trace["log_likelihood"] = xr.Dataset({"expression": (_DIMS, values)}, coords, {"baseline": float(baseline.sum())})
    return trace
