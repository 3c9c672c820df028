"""Offsets for the samples that the user sets: by control features, or by a column of size factors."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd

from gaga_bayes.data.counts import COUNTS
from gaga_bayes.data.features import feature_rows
from gaga_bayes.data.labels import column_titled
from gaga_bayes.data.normalize import row_means
from gaga_bayes.data.prepared import Prepared
from gaga_bayes.data.scale import convert
from gaga_bayes.data.wording import count, listing, quote
from gaga_bayes.errors import InputError
from gaga_bayes.findings import Finding

type Controls = str | os.PathLike[str] | Iterable[str]

FEWEST_FOR_OFFSETS = 5  # With fewer features, a change in some cannot be told from a change of scale.
_LEAST_COUNT = 10  # The mean below which a count's ratio is mostly Poisson noise.


def offsets_of(data: Prepared, rows: np.ndarray) -> np.ndarray:
    """Each sample's median log ratio over these rows, as DESeq's size factors are. NaN for one with no values."""
    values = convert(data.given[rows], data.given_scale, "linear")
    if data.lengths is not None:
        lengths = np.log(data.lengths[rows])
        values = values / np.exp(lengths - row_means(lengths))
    logs = np.log(np.where(values > 0, values, np.nan))
    complete = np.isfinite(logs).all(axis=1)
    if data.scale == COUNTS:
        high = complete & (row_means(logs)[:, 0] >= np.log(_LEAST_COUNT))
        if not high.any():  # Zeros have no ratios, but can be added up.
            totals = np.nansum(values, axis=0)
            return np.log(np.where(totals > 0, totals, np.nan))
        complete = high
    logs = logs[complete] if complete.any() else logs
    return pd.DataFrame(logs - row_means(logs)).median().to_numpy()


def with_control_features(data: Prepared, controls: Controls) -> Prepared:
    """`controls` is a list of names, or text: a file of them, names between commas, or a pattern."""
    rows, absent = _rows_named(data.features, controls)
    offsets = offsets_of(data, rows)
    if np.isnan(offsets).any():
        raise InputError(
            f"The control features have no values in {listing(data.samples.index[np.isnan(offsets)])}. Name more of "
            "them with --control-features, or leave those samples out of the sheet."
        )
    shown = listing(data.features["feature"].iloc[rows], 3)
    said = f"Scaled the samples by {count(len(rows), 'control feature')}: {shown}."
    return _with_offsets(data, offsets, said + (f" The data do not have {listing(absent)}." if absent else ""))


def with_size_factors(data: Prepared, name: str) -> Prepared:
    if not isinstance(name, str) or (column := column_titled(data.samples, name)) is None:
        raise InputError(f"--size-factors takes a column of the sample sheet, which has {listing(data.samples, 12)}.")
    factors = pd.to_numeric(data.samples[column], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (bad := ~(np.isfinite(factors) & (factors > 0))).any():
        raise InputError(
            f"The size factors in column {quote(column)} must be positive numbers, and are not for "
            f"{listing(data.samples.index[bad])}. Give the factors themselves, and not their logarithms."
        )
    return _with_offsets(data, np.log(factors), f"Scaled the samples by the size factors in column {quote(column)}.")


def _with_offsets(data: Prepared, offsets: np.ndarray, said: str) -> Prepared:
    return replace(data, offsets=offsets - offsets.mean(), warnings=(*data.warnings, Finding(said, "offsets")))


def _rows_named(features: pd.DataFrame, controls: Controls) -> tuple[np.ndarray, list[str]]:
    """With the listed names that are not there. A pattern is tried on the ids, and then on each annotation."""
    if isinstance(controls, str | os.PathLike) and os.path.isfile(controls):  # noqa: PTH113 (a long list is no path)
        lines = Path(controls).read_text(encoding="utf-8-sig", errors="replace").splitlines()
        cells = [re.split(r"[\t,;]", line) for line in lines]
        names = [cell.strip().strip('"') for cell in (cells[0] if len(cells) == 1 else (row[0] for row in cells))]
    elif isinstance(controls, str | os.PathLike):
        names = [name.strip() for name in str(controls).split(",")]
    else:
        names = [str(name) for name in controls]
    names = list(filter(None, names))
    found = feature_rows(features, names, required=False)
    for pattern in (name for name in names if name not in found and re.search(r"[*?^$|\[]", name)):
        matches = (_matches(features[column].astype(str).fillna(""), pattern) for column in features)
        if (match := next((match for match in matches if match.any()), None)) is not None:
            found[pattern] = np.flatnonzero(match)
    if found:
        return np.unique(np.concatenate(list(found.values()))), [name for name in names if name not in found]
    raise InputError(
        f"--control-features matches no feature: {listing(names, 3)}. Give a file of names, names between commas, or a "
        f"pattern such as 'ERCC-*'. The features have names such as {listing(features['feature'][:3])}."
    )


def _matches(ids: pd.Series, pattern: str) -> np.ndarray:
    """As the shell reads the pattern or, if that finds nothing, as a regular expression."""
    found = np.array([fnmatchcase(name, pattern) for name in ids])
    if found.any() or not re.search(r"[\^$|]|\.\*", pattern):
        return found
    try:
        return np.array([re.search(pattern, name) is not None for name in ids])
    except re.error as error:
        raise InputError(f"Cannot read the pattern {quote(pattern)} of --control-features: {error}.") from None
