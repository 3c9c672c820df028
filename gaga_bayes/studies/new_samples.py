"""A file of new samples, matched to a fit's features and put through the steps that the fit's own data took."""

import numpy as np
import pandas as pd

from gaga_bayes.data import Dataset, Prepared
from gaga_bayes.data.normalize import learn_normalization
from gaga_bayes.data.scale import LOG2_PER_UNIT, SCALES, convert
from gaga_bayes.data.wording import count, listing
from gaga_bayes.errors import InputError
from gaga_bayes.families.grouped import GroupedFamily

_COMPARED = 2000  # Features beyond the chosen ones, on which the scale is checked and normalisation learnt.
_ENOUGH_FOR_SPREAD = 20
_WIDEST_SHIFT = 1.25  # In log2.
_WIDEST_STRETCH = 1.4
_FARTHEST = 2.0  # The median distance from the nearest group, in SDs. A typical sample's is 0.67.


def match_samples(
    new: Dataset, data: Prepared, family: GroupedFamily, ranked: np.ndarray, n_genes: int, scale: str | None
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The best `n_genes` of the fitted genes that both have, their new values on the scale of the fit, and warnings."""
    if scale is not None and scale not in SCALES:
        raise InputError(f"--scale must be one of {', '.join(SCALES)}, not {scale!r}.")
    scale, (rows, warnings) = scale or data.scale, _rows_of(new, data, ranked[:n_genes])
    shared = ranked[rows[ranked] >= 0]
    # The best, with some to spare for empty rows, and then an even spread of the rest.
    rest = np.sort(shared[2 * n_genes :])
    genes = np.concatenate([shared[: 2 * n_genes], rest[:: max(len(rest) // _COMPARED, 1)]])
    values, names = np.array(new.values[rows[genes]]), new.samples.index
    if (infinite := np.isinf(values).any(axis=0)).any():
        raise InputError(f"Sample {listing(names[infinite])} has an infinite value. Empty the cell.")

    # In log2, where a file on the wrong scale cannot overflow. `means` are the training groups'.
    trained, log2 = family.subset(genes), convert(values, scale, "log2")
    means = trained.mean_logs() if data.fit_scale == "linear" else trained.statistics.mean
    means = means * LOG2_PER_UNIT["ln" if data.fit_scale == "linear" else data.fit_scale]
    if data.normalize is not None and not np.isnan(log2).all():
        in_memory, fitted = isinstance(data.values, np.ndarray), np.flatnonzero(data.usable)[genes]
        reference = convert(data.values[fitted], data.fit_scale, "log2") if in_memory else means
        log2 = learn_normalization(data.normalize, log2, reference, "log2")(log2)
    if data.floor is not None:
        floor = convert(np.array(float(data.floor)), data.scale, "log2")
        log2 = np.where(np.isnan(values), np.nan, np.fmax(log2, floor))
    if np.isnan(log2).all():
        raise InputError("The new file has no usable value for any of the fit's features. Check its scale.")
    _refuse_other_scale(log2, means, scale, new.scale)

    values = convert(np.clip(log2, -500, 500), "log2", data.fit_scale)
    if impossible := int(np.sum(values <= 0)):
        warnings.append(f"Treated {count(impossible, 'value')} as missing: the model takes only positive values.")
        values[values <= 0] = np.nan
    if (far := _distances(values, trained) > _FARTHEST).any():
        warnings.append(
            f"Unlike every training group: {listing(names[far])}. Another batch, tissue or processing is the usual "
            "cause. Their probabilities only say which group is least unlike them."
        )
    chosen = np.flatnonzero(~np.isnan(values).all(axis=1))[:n_genes]
    return genes[chosen], values[chosen], warnings


def _rows_of(new: Dataset, data: Prepared, best: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Each fitted feature's row in the new file, or -1. A name that stands twice in either file matches nothing."""
    ours, theirs = (pd.Index(table["feature"].astype(str)) for table in (data.features, new.features))
    single = np.flatnonzero(~theirs.duplicated(keep=False))
    rows = np.append(single, -1)[theirs[single].get_indexer(ours)]
    rows = np.where(ours.duplicated(keep=False), -1, rows)[data.usable]
    ours, found = ours[data.usable], rows >= 0
    repeated = int(np.sum(ours.isin(theirs) & ~found))
    warnings = [f"Left out {count(repeated, 'feature')} whose name stands on several rows."] * (repeated > 0)
    if found[best].mean() < 0.5 and found.mean() < 0.5:
        raise InputError(
            f"The new file shares only {found.sum():,} of the fit's {len(found):,} features, and {found[best].sum():,} "
            f"of its best {len(best):,}. Features are matched by name: the fit has {listing(ours[:3])}, and the file "
            f"{listing(theirs[:3])}. Choose the right ids with --id-column, or fit again on the shared features. "
            f"{''.join(warnings)}".strip()
        )
    if absent := int(np.sum(~found[best])):
        warnings.append(f"The new file lacks {absent:,} of the best {len(best):,} features; the next best stand in.")
    return rows, warnings


def _refuse_other_scale(log2: np.ndarray, profiles: np.ndarray, assumed: str, detected: str) -> None:
    """Set the typical new sample's level and spread beside those of the nearest training group."""
    shifts, stretches = [], []
    for sample in log2.T:
        both = [np.array([sample, profile])[:, ~np.isnan(sample + profile)] for profile in profiles.T]
        if both := [pair for pair in both if pair.size]:
            shifts.append(min((np.median(pair[0] - pair[1]) for pair in both), key=abs))
            spreads = [pair.std(axis=1) + 1e-9 for pair in both if pair.shape[1] >= _ENOUGH_FOR_SPREAD]
            stretches.append(min((np.log(ours / theirs) for ours, theirs in spreads), key=abs, default=0.0))
    shift, stretch = np.median(shifts), np.exp(np.median(stretches))
    # One sample is noisier than a group's mean, so its spread across features may be wider, but hardly narrower.
    if abs(shift) > _WIDEST_SHIFT:
        found = f"typically {abs(shift):,.1f} log2 units {'above' if shift > 0 else 'below'}"
    elif not 1 / _WIDEST_STRETCH < stretch < _WIDEST_STRETCH**3:
        found = f"spread {stretch:.2g} times as widely as"
    else:
        return
    looks = f" (it looks {detected})" if (detected == "linear") != (assumed == "linear") else ""
    raise InputError(
        f"The new file is on another scale than the training data: read as {assumed}, its values are {found} theirs. "
        f"Say what it holds with --scale{looks}. If it has another unit or sample scale, process both files alike, or "
        "fit with --normalize median."
    )


def _distances(values: np.ndarray, trained: GroupedFamily) -> np.ndarray:
    """For each sample: the median over features of its distance from the nearest group, in SDs."""
    n, _, spread = trained.statistics
    variance = 2 * spread.sum(axis=1) / np.maximum(np.maximum(n - 1, 0).sum(axis=1), 1)
    sd = np.sqrt((variance[:, None] + 1e-30) * (1 + 1 / np.maximum(n, 1)))
    by_group = [
        pd.DataFrame(np.abs(np.log(values) - centre[:, None]) / width[:, None]).median().to_numpy()
        for centre, width in zip(trained.mean_logs().T, sd.T, strict=True)
    ]
    return np.fmin.reduce(by_group, axis=0)
