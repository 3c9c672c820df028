"""A factor of a formula, read from the sample sheet as categories or as numbers."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from gaga_bayes.data.labels import as_label, column_titled
from gaga_bayes.data.wording import count, listing, quote, spelled
from gaga_bayes.design.formula import CATEGORICAL, CURVES, Factor
from gaga_bayes.errors import InputError

_FUNCTIONS: dict[str, np.ufunc] = {"log": np.log, "log2": np.log2, "log10": np.log10, "sqrt": np.sqrt}
_AMOUNT_WORDS = re.compile(r"(?<![a-z])(age|bmi|weight|height)(?![a-z])")
_LABEL_WORDS = re.compile(
    r"(?<![a-z])(id|patient|subject|donor|individual|animal|mouse|litter|cage|pair|block|batch|run|plate|plex|lane|"
    r"chip|slide|site|lab|rep|replicate)(id)?(?![a-z])"
)
NO_VALUE = ("", "na", "nan", "n/a", "null", "<na>")


class Variable(NamedTuple):
    """Categories if it has `levels`, and else numbers."""

    given: np.ndarray  # Each sample's place among the levels, or its number in the sheet.
    values: np.ndarray  # (samples, k): an indicator of each level, one column for a slope, or more for a curve.
    levels: tuple[str, ...] = ()

    @property
    def centre(self) -> np.ndarray:
        """The plain mean over its levels, or the mean of its numbers."""
        return np.full(len(self.levels), 1 / len(self.levels)) if self.levels else self.values.mean(axis=0)

    def at(self, factor: Factor, value: str) -> np.ndarray:
        """The `values` of a sample that has this in the sheet."""
        name, number = quote(factor.column), float(pd.to_numeric(value, errors="coerce"))
        if self.levels:
            if (level := column_titled(self.levels, value) or as_label(number)) not in self.levels:
                raise InputError(f"{name} has no level {quote(value)}. Its levels are {listing(self.levels, 20)}.")
            return np.eye(len(self.levels))[self.levels.index(level)]
        low, high = self.given.min(), self.given.max()
        if not np.isclose(number, inside := np.clip(number, low, high), rtol=1e-9, atol=0):  # An end may be rounded.
            raise InputError(
                f"The formula takes {name} as a number, from {low:g} to {high:g}. A test can take it at a value in "
                f"that range, and not at {quote(value)}."
            )
        return _numbers(factor, self.given, np.array([inside]))[0]


def categories(codes: np.ndarray, levels: tuple[str, ...]) -> Variable:
    return Variable(codes, np.eye(len(levels))[codes], levels)


def categorical_term(column: str, labels: pd.Series) -> str:
    """The column as a formula must have it to read it as categories, even if they are numbered."""
    return f"C({spelled(column)})" if pd.to_numeric(labels, errors="coerce").notna().any() else spelled(column)


def read_variable(factor: Factor, samples: pd.DataFrame, notes: list[str]) -> Variable:
    """A guess between categories and numbers is added to `notes`."""
    if factor.column not in samples.columns:
        raise InputError(
            f"The formula names {quote(factor.column)}, but the samples' columns are {listing(samples.columns, 20)}."
        )
    name, given = quote(factor.column), samples[factor.column]
    text = given.astype(str).str.strip()
    if (empty := (given.isna() | text.str.lower().isin(NO_VALUE)).to_numpy()).any():
        raise InputError(
            f"The formula's column {name} has no value for {count(empty.sum(), 'sample')}: "
            f"{listing(samples.index[empty], 20)}. Fill it in, or leave those samples out of the sheet."
        )
    numbers = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    numeric = np.isfinite(numbers)
    ordered = isinstance(given.dtype, pd.CategoricalDtype)
    guessed = factor.function is None and (ordered or _is_label(factor.column, text, numbers, notes))
    if guessed or factor.function in CATEGORICAL:
        keys = given if ordered else numbers if numeric.all() else text
        codes, labels = pd.factorize(keys, sort=keys is not text)
        return categories(codes, tuple(as_label(label) or "" for label in labels))
    if not numeric.all():
        raise InputError(
            f"The formula's column {name} should hold numbers, but has {listing(text[~numeric].unique())}. Mend "
            f"{'that' if (~numeric).sum() == 1 else 'those'}, or write C({spelled(factor.column)}) for categories."
        )
    with np.errstate(all="ignore"):
        values = _numbers(factor, numbers, numbers)
    if not np.isfinite(values).all():
        raise InputError(f"The formula takes the {factor.function} of {name}, which has values too low for that.")
    return Variable(numbers, values)


def _numbers(factor: Factor, given: np.ndarray, at: np.ndarray) -> np.ndarray:
    if factor.function in CURVES:
        return curve_basis(factor, given, at)
    return _FUNCTIONS.get(factor.function or "", np.positive)(at)[:, None]


def curve_basis(factor: Factor, numbers: np.ndarray, at: np.ndarray) -> np.ndarray:
    """At these points: a polynomial, a natural cubic spline for `ns` and `cr`, or a B-spline."""
    from scipy.interpolate import BSpline, CubicSpline

    distinct, size = np.unique(numbers), factor.df
    if size >= len(distinct):
        raise InputError(
            f"The formula's {factor.text} needs more than {size} different values, and {quote(factor.column)} has "
            f"{len(distinct)}. Use a lower number, or C({spelled(factor.column)}) for categories."
        )
    if factor.function == "poly":
        return ((at - numbers.mean()) / numbers.std())[:, None] ** np.arange(1, size + 1)
    low, high = distinct[0], distinct[-1]
    if not all(low < knot < high for knot in factor.knots):
        raise InputError(f"The knots of {factor.text} must lie between the column's ends, {low:g} and {high:g}.")
    n_inner = size - (factor.degree if factor.function == "bs" else 1)
    inner = factor.knots or np.quantile(distinct, np.linspace(0, 1, n_inner + 2)[1:-1])
    if factor.function != "bs":
        return CubicSpline([low, *inner, high], np.eye(size + 1), bc_type="natural")(at)[:, 1:]
    ends = factor.degree + 1
    return BSpline.design_matrix(at, [*[low] * ends, *inner, *[high] * ends], factor.degree).toarray()[:, 1:]


def _is_label(column: str, text: pd.Series, numbers: np.ndarray, notes: list[str]) -> bool:
    """Whole numbers are labels if the column's name says so or nearly all are repeated. A guess is announced."""
    numeric, n_values = np.isfinite(numbers), text.nunique()
    words = re.sub("(?<=[a-z])(?=[A-Z])", " ", column).lower()
    named = _LABEL_WORDS.search(words) is not None
    repeated = text.duplicated(keep=False).mean() >= 0.85 and (text.value_counts() == 1).mean() < 0.2
    if not numeric.all():
        return bool(named or numeric.mean() <= 0.5 or text[numeric].nunique() < 4)
    if n_values <= 2:
        return False  # A slope through two values is the same as two categories.
    label = bool((numbers == np.round(numbers)).all()) and (named or (repeated and not _AMOUNT_WORDS.search(words)))
    notes.append(
        f"The formula takes {quote(column)} as {n_values} categories. For a slope, write I({spelled(column)})."
        if label
        else f"The formula takes {quote(column)} as a number with a slope. For categories, write C({spelled(column)})."
    )
    return label
