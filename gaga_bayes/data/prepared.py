"""A dataset checked and transformed for one comparison."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.data.cells import cells_refusal
from gaga_bayes.data.counts import COUNTS, not_counts, whole_share
from gaga_bayes.data.dataset import Dataset
from gaga_bayes.data.groups import Groups, select_groups, without_copies
from gaga_bayes.data.labels import column_titled, with_labels
from gaga_bayes.data.matrix import LazyMatrix, Matrix, column_totals, map_rows, sample_rows
from gaga_bayes.data.normalize import METHODS, learn_normalization
from gaga_bayes.data.scale import SCALES, convert
from gaga_bayes.data.values import Survey, Transform, choose_fit_scale, judge_features, refuse_impossible, survey
from gaga_bayes.data.wording import count, listing
from gaga_bayes.errors import InputError
from gaga_bayes.findings import Finding, Severity, as_warnings

_FEW_FEATURES = 100


@dataclass(frozen=True, eq=False, repr=False)
class Prepared:
    """Every input feature by the samples in use.

    `given` has them normalised and floored, on the `scale` of the file, which is also that of the `floor`. `codes`
    gives each sample's place in `levels`. Counts are linear, may be zero, and may have effective `lengths`. A fit
    with no groups has an empty `group`, and one level.
    """

    given: Matrix
    features: pd.DataFrame
    samples: pd.DataFrame
    group: str
    levels: tuple[str, ...]
    codes: np.ndarray
    usable: np.ndarray
    notes: np.ndarray
    scale: str = "linear"
    fit_scale: str = "linear"
    floor: float | None = None
    normalize: str | None = None
    warnings: tuple[str, ...] = ()
    lengths: np.ndarray | None = None
    offsets: np.ndarray | None = None  # Each sample's natural log scale, if the user has set them.

    @cached_property
    def values(self) -> Matrix:
        """On the scale of the fit. In `usable` rows they are positive or NaN."""
        if self.given_scale == self.fit_scale:
            return self.given
        return map_rows(self.given, partial(convert, source=self.given_scale, target=self.fit_scale), len(self.codes))

    @property
    def given_scale(self) -> str:
        return "linear" if self.scale == COUNTS else self.scale

    def log2(self, given: np.ndarray) -> np.ndarray:
        """Of some rows of `given`. Most files hold these already."""
        return convert(given, self.given_scale, "log2")

    @property
    def fixed_offsets(self) -> bool:
        return self.offsets is not None

    def __repr__(self) -> str:
        return f"<Prepared: {len(self.features):,} features x {len(self.samples):,} samples, groups {self.levels}>"


def prepare(
    dataset: Dataset,
    *,
    group: Any = "group",
    levels: Sequence[Any] | str | None = None,
    scale: str = "auto",
    fit_on: str = "given",
    floor: float | None = None,
    normalize: str | None = None,
) -> Prepared:
    """Select the samples, check the values and choose the scale of the fit.

    `group` is a column of the samples, or the labels themselves.
    """
    _check_options(scale, fit_on, floor, normalize)
    if not isinstance(group, str | None):
        dataset, group = with_labels(dataset, group), "group"
    if dataset.single_cells and "n_cells" not in dataset.samples:
        raise cells_refusal(dataset.samples, column_titled(dataset.samples, group or ""))
    if scale == "auto" and dataset.guess and dataset.guess.unsettled:
        raise InputError(dataset.guess.warning)
    if scale in SCALES and dataset.guess and (base := dataset.guess.base):
        logs = map_rows(dataset.values, lambda block: np.log1p(block) / np.log(base), len(dataset.samples))
        dataset = replace(dataset, values=logs, scale=scale)
    groups = without_copies(dataset, select_groups(dataset, group, levels))
    labels = {groups.column: [groups.levels[c] for c in groups.codes]} if groups.column else {}
    samples = dataset.samples.iloc[groups.used].assign(**labels)
    names = [str(name) for name in samples.index]
    given = dataset.values
    if len(names) < given.shape[1]:
        given = map_rows(given, lambda block: block.take(groups.used, axis=1), len(names))

    declared, scale = scale != "auto", dataset.scale if scale == "auto" else scale
    if scale == COUNTS:
        _refuse_for_counts(given, names, floor, normalize, estimated=dataset.lengths is not None)
    if scale == "linear" and floor is not None and floor <= 0:
        raise InputError(f"--floor must be above zero on a linear scale, not {floor:g}.")
    found = survey(given, groups.codes, zero_is_missing=scale == "linear" and floor is None)
    # Counts are linear values whose zeros are data.
    held, scale = scale, "linear" if scale == COUNTS else scale
    strays = refuse_impossible(dataset, given, names, found, scale, floor)
    usable, notes = judge_features(found, groups.levels, dataset.excluded, floor)
    if held == COUNTS:
        notes[(notes == "constant") & (found.highest == 0)] = "all zero"
    sparse = usable & (found.per_group.max(axis=1) < dataset.min_values)
    usable, notes[sparse] = usable & ~sparse, f"under {dataset.min_values} values in every group"
    if sparse.any() and not usable.any():
        raise InputError(f"No feature has {dataset.min_values} values in any one group. Lower --min-values.")
    _refuse_too_little(found, usable, groups)

    normalization, after = None, found
    if normalize is not None:
        rows = sample_rows(given, 50_000) if isinstance(given, LazyMatrix) else given[usable]
        rows = np.where(rows == 0, np.nan, rows) if scale == "linear" else rows
        normalization = learn_normalization(normalize, rows, rows, scale)
        normalized = map_rows(given, Transform(scale, floor, normalization), len(names))
        after = survey(normalized, groups.codes, zero_is_missing=False)
    lowest = float(after.lowest[usable].min())
    if floor is not None:
        floored, lowest = usable & (after.highest <= floor), max(lowest, floor)
        usable, notes[floored] = usable & ~floored, "constant at the floor"
    fit_scale, fallback = choose_fit_scale(scale, fit_on, lowest)
    transform = np.asarray if held == COUNTS else Transform(scale, floor, normalization)

    warnings = [
        *dataset.warnings,
        *groups.warnings,
        *as_warnings([*_scale_warnings(dataset, held, found, declared=declared), *strays], "scale"),
        *fallback,
        *(_count_notes(dataset, given) if held == COUNTS else ()),
        *_value_warnings(found, usable, notes, names, floor),
    ]
    return Prepared(
        given=map_rows(given, transform, len(names)),
        features=dataset.features,
        samples=samples,
        group=groups.column,
        levels=groups.levels,
        codes=groups.codes,
        usable=usable,
        notes=notes,
        scale=held,
        fit_scale=fit_scale,
        floor=floor,
        normalize=normalize,
        warnings=tuple(dict.fromkeys(warnings)),
        lengths=dataset.lengths[:, groups.used] if held == COUNTS and dataset.lengths is not None else None,
    )


def _check_options(scale: str, fit_on: str, floor: float | None, normalize: str | None) -> None:
    for flag, value, choices in (
        ("--scale", scale, ("auto", *SCALES, COUNTS)),
        ("--fit-on", fit_on, ("given", "linear", "log2")),
        ("--normalize", METHODS[0] if normalize is None else normalize, METHODS),
    ):
        if value not in choices:
            raise InputError(f"{flag} must be one of {', '.join(choices)}, not {value!r}.")
    if floor is not None and not (isinstance(floor, int | float | np.number) and np.isfinite(floor)):
        raise InputError(f"--floor must be a finite number, not {floor!r}.")


def _refuse_for_counts(
    values: Matrix, names: list[str], floor: float | None, normalize: str | None, *, estimated: bool
) -> None:
    """Counts that a program `estimated`, with their lengths, need not look like counts."""
    if floor is not None or normalize is not None:
        raise InputError("Counts are fitted as counted, with size factors. Leave out --floor and --normalize.")
    if (not estimated or np.any(values[:] < 0)) and (reason := not_counts(values)):
        raise InputError(reason)
    if none := [name for name, total in zip(names, column_totals(values), strict=True) if total == 0]:
        which = f"{count(len(none), 'sample')}: {listing(none)}"
        raise InputError(f"There are no counts in {which}. Leave them out of the sheet.")


def _count_notes(dataset: Dataset, values: Matrix) -> Iterator[str]:
    if dataset.lengths is not None:
        yield (
            "Used the features' effective lengths in each sample as offsets. For 3' tags, whose reads do not grow "
            "with length, use --no-lengths."
        )
    elif whole_share(sample_rows(values, 1000)) < 0.1:
        yield (
            "Fitted as counts, though few are whole numbers. If they were normalised, the raw counts are better; "
            "if they are intensities, use --scale linear."
        )


def _refuse_too_little(found: Survey, usable: np.ndarray, groups: Groups) -> None:
    if usable.sum() < 2:
        raise InputError(
            f"The model learns from many features at once and needs at least two features whose values vary; "
            f"the data have {usable.sum()} of {len(usable):,}."
        )
    most = found.per_group[usable].max(axis=0)
    if empty := [level for level, n in zip(groups.levels, most, strict=True) if n == 0]:
        raise InputError(f"Group {listing(empty)} has no values. Choose the other groups with --levels.")
    if most.max() < 2:
        raise InputError("No feature has two values in any one group, so a difference cannot be told from noise.")


def _scale_warnings(dataset: Dataset, scale: str, found: Survey, *, declared: bool) -> Iterator[str]:
    if not declared and dataset.guess and dataset.guess.warning:
        yield dataset.guess.warning
    if scale == dataset.scale or COUNTS in (scale, dataset.scale):
        return
    if scale == "linear":
        yield (
            f"The values look like logarithms (the largest is {np.fmax.reduce(found.highest):.3g}) but are declared "
            "linear. If they are logarithms, the fold changes are wrong: use --scale log2."
        )
    elif dataset.scale == "linear":
        yield f"The values look linear but are declared {scale}. If they are linear, use --scale linear."
    elif dataset.guess is None:
        yield f"The input states that its values are {dataset.scale}, but they are declared {scale}."


def _value_warnings(
    found: Survey, usable: np.ndarray, notes: np.ndarray, names: list[str], floor: float | None
) -> Iterator[str]:
    if zeros := int(found.zeros.sum()):
        yield f"Treated {count(zeros, 'zero')} as missing: on a linear scale, zero means not detected."
    if floor is not None and (raised := int(np.sum(found.lowest < floor))):
        yield f"Raised values to the floor of {floor:g} in {count(raised, 'feature')}."
    if empty := [names[j] for j in np.flatnonzero(found.empty_samples)]:
        said = f"There are no values in {count(len(empty), 'sample')}: {listing(empty)}."
        yield Finding(said, "samples", Severity.WEAK, empty)
    if reasons := Counter(note.rpartition("; ")[2] for note in notes[~usable]):
        detail = ", ".join(f"{reason}: {n:,}" for reason, n in reasons.most_common())
        yield f"Did not fit {count(reasons.total(), 'feature')}, listed in the table with a note ({detail})."
    if (n := usable.sum()) < _FEW_FEATURES:
        said = f"Only {n} features can be fitted, too few to estimate the prior well: the FDR is approximate."
        yield Finding(said, "input", Severity.WEAK)
