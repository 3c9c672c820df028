"""What is tested in a study: its groups, a term of its formula or a contrast, with a sentence that says so."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from gaga_bayes.data.labels import column_titled
from gaga_bayes.data.wording import listing, quote, spelled
from gaga_bayes.design.contrasts import Cell, cell_weights, contrast_weights, join_test, split_test
from gaga_bayes.design.formula import Factor, Term, term_name
from gaga_bayes.design.layout import Contrast
from gaga_bayes.design.means import factors_of, mean_at, on_fitted_values, place
from gaga_bayes.design.study import Study
from gaga_bayes.design.terms import Test, coefficients, describe, named_term, qualified
from gaga_bayes.design.variables import Categories, Numbers
from gaga_bayes.errors import InputError

_MOST_SIMPLE_EFFECTS = 200


class Question(NamedTuple):
    test: Test
    contrast: Contrast


def group_question(study: Study, column: str) -> Question:
    """Each group less the first."""
    if study.group is None or (term := (study.group,)) not in study.formula.fixed:
        raise InputError(
            f"The formula does not have the tested column {quote(column)} as a term. Add it, name the column to test "
            f"with --group, or name a term with --test: {listing(map(term_name, study.formula.fixed), 12)}."
        )
    rows = coefficients(study, term, whole=True)
    return Question(describe(study, term, len(rows)), Contrast(rows, study.cells(term)))


def pair_text(column: str, first: str, second: str) -> str:
    return f"{spelled(column)}[`{second}`] - {spelled(column)}[`{first}`]"


def pair_question(study: Study, column: str, pair: Sequence[Any]) -> Question:
    """The second of two groups, given by their places, less the first."""
    variable = study.variables[study.group or Factor(column)]
    assert isinstance(variable, Categories)
    first, second = (variable.levels[g] for g in pair)
    return _of_cells(study, f"{second} - {first}", [{column: second}, {column: first}], np.array([1.0, -1.0]), {})


def simple_effects(study: Study, name: str, text: str) -> dict[str, str]:
    """The tests that this one stands for, by name: one for each level of a column after the bar that has no value."""
    tested, conditions = _split(study, text)
    if not (free := [column for column, value in conditions.items() if value is None]):
        return {name: text}
    choices = []
    for column, value in conditions.items():
        variable = study.variables[factors_of(study, column)[0]]
        levels = (
            variable.levels if isinstance(variable, Categories) else [f"{x:.15g}" for x in np.unique(variable.given)]
        )
        choices.append(levels if value is None else [value])
        if value is None and isinstance(variable, Numbers) and len(levels) > study.n_samples / 2:
            raise InputError(f'{quote(column)} is a number. Say where to take it, as in "| {column}={levels[0]}".')
    if np.prod([len(levels) for levels in choices], dtype=float) > _MOST_SIMPLE_EFFECTS:
        raise InputError(f"{quote(text)} stands for over {_MOST_SIMPLE_EFFECTS} tests. Give {listing(free)} a value.")
    cells = [dict(zip(conditions, values, strict=True)) for values in product(*choices)]
    return {
        join_test(tested, at) if name == text else join_test(name, {c: at[c] for c in free}): join_test(tested, at)
        for at in cells
    }


def implied_formula(tests: Iterable[str], columns: Sequence[str], group: str) -> str | None:
    """For a fit that was given none: the columns that its tests name, crossed, unless that is just the groups'."""
    named: list[str] = []
    for tested, conditions in map(split_test, tests):
        cells, known = cell_weights(tested)[0], [c for c in conditions if column_titled(columns, c)]
        own = [column for cell in cells for column in cell] or [name.strip(" `") for name in tested.split(":")]
        if cells or known:
            named += [*(own if all(column_titled(columns, c) for c in own) else [group]), *known]
    crossed = list(dict.fromkeys(column_titled(columns, c) or c for c in named))
    return (
        None if crossed in ([], [column_titled(columns, group) or group]) else f"~ {' * '.join(map(spelled, crossed))}"
    )


def checked_test(text: Any) -> str:
    if not isinstance(text, str) or not text.strip():
        raise InputError(f'--test must be text such as age, genotype:drug or "B - A", not {text!r}.')
    return text.strip()


def ask(study: Study, text: str) -> Question:
    """`text` is a term of the formula or a contrast of levels, and after a bar the values at which to take it."""
    text = checked_test(text)
    tested, conditions = _split(study, text)
    if None in conditions.values():
        raise InputError(
            f"{quote(text)} is a test for each level. Ask for one: {listing(simple_effects(study, text, text), 4)}."
        )
    at = {factors_of(study, column)[0].column: value for column, value in conditions.items() if value is not None}
    if at and (within := _term_within(study, tested)):
        question = _of_term_at(study, within, at)
    elif (term := named_term(study, tested)) is not None:
        rows = coefficients(study, term, whole=len(term) == 1)
        question = Question(describe(study, term, len(rows)), Contrast(rows, study.cells(term)))
    else:
        question = _of_cells(study, tested, *_read_contrast(study, tested), at)
    return Question(question.test._replace(name=text), question.contrast)


def _categories(study: Study) -> dict[Factor, Categories]:
    return {f: v for term in study.formula.fixed for f in term if isinstance(v := study.variables[f], Categories)}


def _split(study: Study, text: str) -> tuple[str, dict[str, str | None]]:
    """A group's name may hold a bar."""
    whole = any(contrast_weights(text, variable.levels) is not None for variable in _categories(study).values())
    return (text, {}) if whole else split_test(text)


def _read_contrast(study: Study, text: str) -> tuple[list[Cell], np.ndarray]:
    factors = _categories(study)
    found = {f: w for f, v in factors.items() if (w := contrast_weights(text, v.levels)) is not None}
    if len(found) > 1 and study.group not in found:
        first = next(iter(found))
        raise InputError(
            f"The test {quote(text)} fits the levels of {listing(f.column for f in found)}. Say which, as in "
            f'"{pair_text(first.column, *factors[first].levels[:2]).replace("`", "")}".'
        )
    if found:
        factor = study.group if study.group in found else next(iter(found))
        return [{factor.column: level} for level in factors[factor].levels], found[factor]
    cells, weights = cell_weights(text)
    if weights is not None:
        return cells, weights
    example = [v.levels for f, v in factors.items() if len(v.levels) > 1 and study.group in (f, None)]
    other = (
        f', nor a contrast such as "{example[0][1]} - {example[0][0]}" of {listing(example[0], 12)}' if example else ""
    )
    raise InputError(
        f"The test {quote(text)} is not a term of the formula ({listing(map(term_name, study.formula.fixed), 12)})"
        f"{other}. To test another column, add it to --formula."
    )


def _of_cells(study: Study, text: str, cells: list[Cell], weights: np.ndarray, at: Cell) -> Question:
    places, fixed = [place(study, cell) for cell in cells], place(study, at)
    term = tuple(dict.fromkeys(factor for one in places for factor in one))
    _check_interaction(study, term, at)
    parts = weights[:, None] * np.vstack([mean_at(study, one | fixed) for one in places])
    if abs(total := weights.sum()) > 1e-3 * np.abs(weights).sum():
        raise InputError(
            f'The test {quote(text)} compares nothing: its weights must add up to zero, as in "C - (A + B) / 2", and '
            f"they add up to {total:g}."
        )
    # Thirds that were written as 0.333 leave a little over, which would be a share of the gene's level.
    wanted = parts.sum(axis=0) - total * mean_at(study, places[0] | fixed)
    wanted[np.abs(wanted) < 1e-12 * np.abs(parts).sum(axis=0)] = 0
    if not wanted.any():
        raise InputError(f"The test {quote(text)} compares nothing: under this formula, it is zero for every feature.")
    columns, used = tuple(dict.fromkeys(f.column for f in term)), np.flatnonzero(weights)
    is_pair = len(columns) == 1 and sorted(weights[used]) == [-1, 1]
    pair = tuple(_label(study, places[k]) or next(iter(cells[k].values())) for k in used[weights[used].argsort()])
    sentence = f"Tested the contrast {text} between the log2 means of {listing(columns)}{qualified(study, term, at)}."
    test = Test(text, sentence, columns, "", pair if is_pair else (), tuple(at.items()))
    return Question(test, _estimated(study, wanted, term, at, [cells[k] | at for k in used]))


def _label(study: Study, at: dict[Factor, np.ndarray]) -> str:
    """The level as the sheet spells it. A number has none."""
    factor, weights = next(iter(at.items()))
    return variable.levels[weights.argmax()] if isinstance(variable := study.variables[factor], Categories) else ""


def _term_within(study: Study, text: str) -> Term:
    """Before a bar, a column need not be a term by itself, as in ``~ tissue + tissue:drug``."""
    columns = [factor.column for term in study.formula.fixed for factor in term]
    return named_term(study, text) or tuple(
        factors_of(study, c)[0] for c in [text.strip("`")] if column_titled(columns, c)
    )


def _of_term_at(study: Study, term: Term, at: Cell) -> Question:
    """Among the levels that have samples there."""
    _check_interaction(study, term, at)
    fixed, changes, there = place(study, at), {}, _samples_in(study, at)
    variables = dict(study.variables)
    for factor in term:
        if isinstance(variable := variables[factor], Numbers):
            changes[factor] = np.eye(variable.values.shape[1])
        else:
            seen = np.unique(variable.codes[there])
            first, *others = seen = seen if len(seen) > 1 else np.arange(len(variable.levels))
            changes[factor] = np.eye(len(variable.levels))[others] - np.eye(len(variable.levels))[first]
            variables[factor] = variable._replace(levels=tuple(variable.levels[k] for k in seen))
    levels = [{f.column: level} | at for f, v in _categories(study).items() if f in term for level in v.levels]
    contrast = _estimated(study, mean_at(study, fixed, changes), term, at, [at, *levels])
    return Question(describe(replace(study, variables=variables), term, len(contrast.rows), at), contrast)


def _check_interaction(study: Study, term: Term, at: Cell) -> None:
    """Without it a simple effect is the overall one, under a name that says otherwise."""
    tested = list(dict.fromkeys(factor.column for factor in term))
    for column in at:
        if column in tested:
            raise InputError(f"The test has {quote(column)} on both sides of the bar. Name it on one side.")
        if not any(set(term) & set(t) and column in [f.column for f in t] for t in study.formula.fixed):
            crossed = term_name((*term, factors_of(study, column)[0])).replace(":", " * ")
            raise InputError(
                f"The formula gives {listing(tested)} the same effect at every value of {quote(column)}. To test it at "
                f"each, add {crossed} to --formula."
            )


def _samples_in(study: Study, cell: Cell) -> np.ndarray:
    """Whether each sample has these levels. Numbers are not looked at."""
    factors = _categories(study)
    within = [weights[factors[f].codes] > 0 for f, weights in place(study, cell).items() if f in factors]
    return np.all([np.ones(study.n_samples, dtype=bool), *within], axis=0)


def _estimated(study: Study, wanted: np.ndarray, term: Term, at: Cell, compared: list[Cell]) -> Contrast:
    if (rows := on_fitted_values(study, wanted)) is not None:
        return Contrast(rows, study.cells((*term, *place(study, at))))
    if empty := next((cell for cell in compared if not _samples_in(study, cell).any()), None):
        named = " and ".join(f"{column}={value}" for column, value in empty.items())
        raise InputError(f"The design cannot answer this test: no sample has {named}. Test only levels that have some.")
    where = f" where {join_test('', at)[3:]}" if at else ""
    try:
        for own in (one for one in study.formula.fixed if set(one) == set(term)):
            coefficients(study, own, whole=True)
    except InputError as error:
        raise InputError(f"The test cannot be answered{where}. {error}" if at else str(error)) from None
    raise InputError(
        f"The design cannot answer this test: the effect of {quote(term_name(term))}{where} cannot be told from the "
        "formula's other terms. That needs samples in which they vary apart."
    )
