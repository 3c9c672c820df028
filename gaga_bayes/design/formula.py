"""A formula such as ``~ patient + group``, turned into the columns that a model adjusts for.

formulaic parses the text. Nothing in it is evaluated as code: a term is a column of the samples, or one of a few
functions of a column.
"""

import re
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from gaga_bayes.data.wording import count, listing, quote
from gaga_bayes.errors import InputError

_CALL = re.compile(r"(\w+)\(\s*(?:`([^`]+)`|([\w.]+))\s*(?:,\s*(?:degree\s*=\s*)?([1-9])\s*)?\)")
_NUMERIC: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "I": np.asarray,
    "poly": np.asarray,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "sqrt": np.sqrt,
}
_CATEGORICAL = ("C", "factor")
_LABEL_WORDS = re.compile(
    r"(?<![a-z])(id|patient|subject|donor|individual|animal|mouse|litter|cage|pair|block|batch|run|plate|plex|lane|"
    r"chip|slide|site|lab|rep|replicate)(id)?(?![a-z])"
)
_NO_VALUE = ("", "na", "nan", "n/a", "null", "<na>")
_EXAMPLE = '"~ batch + group"'


class Covariates(NamedTuple):
    """`columns` are orthonormal and span the intercept and every term but the group. `notes` are for the analyst."""

    columns: np.ndarray
    notes: list[str]


class _Factor(NamedTuple):
    column: str
    function: str | None = None
    degree: int = 1


def covariates(formula: str | None, samples: pd.DataFrame, group: str, codes: np.ndarray) -> Covariates:
    """Refuses a design in which the groups, given by `codes`, cannot be told from the other terms or from noise."""
    notes: list[str] = []
    terms = {
        name: reduce(_products, [_columns(factor, samples, notes) for factor in factors])
        for name, factors in ({} if formula is None else _terms(formula, samples, group)).items()
    }
    tested = np.eye(codes.max() + 1)[codes]

    def span(*blocks: np.ndarray) -> np.ndarray:
        vectors, values, _ = np.linalg.svd(np.hstack([np.ones((len(codes), 1)), *blocks]), full_matrices=False)
        return vectors[:, values > 1e-9 * values[0]]

    def confounded(names: list[str]) -> bool:
        blocks = [terms[name] for name in names]
        return span(*blocks, tested).shape[1] < span(*blocks).shape[1] + tested.shape[1] - 1

    if confounded(list(terms)):
        guilty = [name for name in terms if confounded([name])]
        if not guilty:
            guilty = list(terms)
            for name in terms:
                others = [other for other in guilty if other != name]
                guilty = others if confounded(others) else guilty
        raise InputError(
            f"The design is confounded: a difference in {quote(group)} cannot be told from the effect of "
            f"{listing(guilty)}. Compare groups that vary within {'it' if len(guilty) == 1 else 'them'}, or take "
            f"{'it' if len(guilty) == 1 else 'one'} out of --formula and accept that its effect is in the result."
        )
    columns = span(*terms.values())
    if columns.shape[1] + tested.shape[1] - 1 >= len(codes):
        raise InputError(
            f"With {listing([*terms, group])} the design has as many coefficients as the {len(codes)} samples, so "
            "nothing is left to measure the noise. Use fewer terms in --formula, or more samples."
        )
    rest = {name: [block for other, block in terms.items() if other != name] for name in terms}
    if idle := [name for name in terms if span(*rest[name]).shape[1] == columns.shape[1] and ":" not in "".join(terms)]:
        notes.append(f"In the formula, {listing(sorted(idle))} adds nothing to the other terms. That does no harm.")
    return Covariates(columns, list(dict.fromkeys(notes)))


def _terms(formula: str, samples: pd.DataFrame, group: str) -> dict[str, list[_Factor]]:
    """Every term but the group and the intercept, by name."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    if not isinstance(formula, str):
        raise InputError(f"--formula must be text such as {_EXAMPLE}, not {formula!r}.")
    if "|" in re.sub("`[^`]*`", "", formula):
        raise InputError("--formula has no random effects. For (1 | patient), write patient.")
    try:
        parsed = Formula(formula)
    except (FormulaicError, SyntaxError, ValueError, AttributeError, LookupError, RecursionError) as error:
        raise InputError(
            f"Cannot read the formula {quote(formula)}. Write it like {_EXAMPLE}, with `backticks` around a name that "
            "has spaces or signs."
        ) from error
    if not isinstance(parsed, SimpleFormula):
        raise InputError(f"The formula {quote(formula)} must have nothing before the ~, as in {_EXAMPLE}.")

    terms, tested = {}, False
    for term in parsed:
        written = [factor for factor in term.factors if factor.eval_method.value != "literal"]
        factors = [_factor(factor.expr, samples, plain=factor.eval_method.value == "lookup") for factor in written]
        name = ":".join(factor.expr for factor in written)
        if all(factor.column != group for factor in factors):
            terms.update({name: factors} if factors else {})
        elif len(factors) == 1 and factors[0].function in (None, *_CATEGORICAL):
            tested = True
        else:
            raise InputError(
                f"The tested column {quote(group)} must stand alone in the formula, not in {quote(name)}. For an "
                "interaction, join the columns into one, name it with --group, and list the --patterns of interest."
            )
    if not tested:
        raise InputError(
            f"The formula {quote(formula)} does not have the tested column {quote(group)}. Add it, or name the column "
            "to test with --group."
        )
    return terms


def _factor(text: str, samples: pd.DataFrame, *, plain: bool) -> _Factor:
    factor = _Factor(text)
    if not plain:
        call = _CALL.fullmatch(text)
        if not call or call[1] not in (*_NUMERIC, *_CATEGORICAL) or (call[1] == "poly") != bool(call[4]):
            raise InputError(
                f"The formula cannot use {quote(text)}. A term is a column x, C(x) for categories, I(x) for a slope, "
                "log(x), log2(x), log10(x), sqrt(x) or poly(x, 2). Put anything else in a column of the sample sheet."
            )
        factor = _Factor(call[2] or call[3], call[1], int(call[4] or 1))
    if factor.column not in samples.columns:
        raise InputError(
            f"The formula names {quote(factor.column)}, but the samples' columns are {listing(samples.columns, 20)}."
        )
    return factor


def _columns(factor: _Factor, samples: pd.DataFrame, notes: list[str]) -> np.ndarray:
    name, given = quote(factor.column), samples[factor.column]
    text = given.astype(str).str.strip()
    if (empty := (given.isna() | text.str.lower().isin(_NO_VALUE)).to_numpy()).any():
        raise InputError(
            f"The formula's column {name} has no value for {count(empty.sum(), 'sample')}: "
            f"{listing(samples.index[empty])}. Fill it in, or leave those samples out of the sheet."
        )
    numbers = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    numeric = np.isfinite(numbers)
    categorical = factor.function in _CATEGORICAL
    if factor.function is None:
        categorical = isinstance(given.dtype, pd.CategoricalDtype) or _is_label(factor.column, text, numbers, notes)
    if categorical:
        codes, labels = pd.factorize(numbers if numeric.all() and factor.function is None else text)
        return np.eye(len(labels))[codes]
    if not numeric.all():
        raise InputError(
            f"The formula's column {name} should hold numbers, but has {listing(text[~numeric].unique())}. Mend "
            f"{'that' if (~numeric).sum() == 1 else 'those'}, or write C({_spelled(factor.column)}) for categories."
        )
    with np.errstate(all="ignore"):
        numbers = _NUMERIC[factor.function or "I"](numbers)
    if not np.isfinite(numbers).all():
        raise InputError(f"The formula takes the {factor.function} of {name}, which has values too low for that.")
    size = numbers.std() or 1.0
    if factor.function == "poly":
        return ((numbers - numbers.mean()) / size)[:, None] ** np.arange(1, factor.degree + 1)
    return numbers[:, None] / size if abs(numbers.mean()) < 1e4 * size else (numbers - numbers.mean())[:, None] / size


def _is_label(column: str, text: pd.Series, numbers: np.ndarray, notes: list[str]) -> bool:
    """Whole numbers are labels if the column's name says so or nearly all are repeated. A guess is announced."""
    numeric, n_values = np.isfinite(numbers), text.nunique()
    words = re.sub("(?<=[a-z])(?=[A-Z])", " ", column).lower()
    named = _LABEL_WORDS.search(words) is not None
    repeated = text.duplicated(keep=False).mean() >= 0.85
    if not numeric.all():
        return bool(named or numeric.mean() <= 0.5 or text[numeric].nunique() < 4)
    if n_values <= 2:
        return False  # A slope through two values is the same as two categories.
    label = bool((numbers == np.round(numbers)).all()) and (named or repeated)
    notes.append(
        f"The formula takes {quote(column)} as {n_values} categories. For a slope, write I({_spelled(column)})."
        if label
        else f"The formula takes {quote(column)} as a number with a slope. For categories, write C({_spelled(column)})."
    )
    return label


def _spelled(column: str) -> str:
    return column if column.isidentifier() else f"`{column}`"


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    products = (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)
    return products[:, products.any(axis=0)]
