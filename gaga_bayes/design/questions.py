"""What is tested in a study: its groups, a term of its formula or a contrast, with a sentence that says so."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from gaga_bayes.data.labels import column_titled
from gaga_bayes.data.wording import listing, quote, spelled
from gaga_bayes.design.contrasts import Cell, cell_weights, contrast_weights, join_test, split_test
from gaga_bayes.design.formula import Factor, Term, term_name
from gaga_bayes.design.layout import Contrast
from gaga_bayes.design.study import Study
from gaga_bayes.design.terms import Test, coefficients, describe, named_term, qualified
from gaga_bayes.errors import InputError

_MOST_SIMPLE_EFFECTS = 200


class Question(NamedTuple):
    test: Test
    contrast: Contrast


def group_question(study: Study, column: str) -> Question:
    """Each group less the first."""
    if study.group is None or (study.group,) not in study.formula.fixed:
        raise InputError(
            f"The formula does not have the tested column {quote(column)} as a term. Add it, name the column to test "
            f"with --group, or name a term with --test: {study.formula.listed}."
        )
    return _of_term(study, (study.group,))


def pair_text(column: str, first: str, second: str) -> str:
    return f"{spelled(column)}[`{second}`] - {spelled(column)}[`{first}`]"


def pair_question(study: Study, column: str, pair: Sequence[Any]) -> Question:
    """The second of two groups, given by their places, less the first."""
    first, second = (study.variables[study.group or Factor(column)].levels[g] for g in pair)
    return _of_cells(study, f"{second} - {first}", [{column: second}, {column: first}], np.array([1.0, -1.0]), {})


def simple_effects(study: Study, name: str, text: str) -> dict[str, str]:
    """The tests that this one stands for, by name: one for each level of a column after the bar that has no value."""
    tested, conditions = _split(study, text)
    if not (free := [column for column, value in conditions.items() if value is None]):
        return {name: text}
    choices = []
    for column, value in conditions.items():
        variable = study.variables[_factors_of(study, column)[0]]
        levels = variable.levels or [f"{x:.15g}" for x in np.unique(variable.given)]
        choices.append(levels if value is None else [value])
        if value is None and not variable.levels and len(levels) > study.n_samples / 2:
            raise InputError(f'{quote(column)} is a number. Say where to take it, as in "| {column}={levels[0]}".')
    if prod(map(len, choices)) > _MOST_SIMPLE_EFFECTS:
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
    if crossed in ([], [column_titled(columns, group) or group]):
        return None
    return f"~ {' * '.join(map(spelled, crossed))}"


def checked_test(text: Any) -> str:
    if not isinstance(text, str) or not text.strip():
        raise InputError(f'--test must be text such as age, genotype:drug or "B - A", not {text!r}.')
    return text.strip()


def ask(study: Study, text: str) -> Question:
    """`text` is a term of the formula or a contrast of levels, and after a bar the values at which to take it."""
    tested, conditions = _split(study, text := checked_test(text))
    if None in conditions.values():
        each = listing(simple_effects(study, text, text), 4)
        raise InputError(f"{quote(text)} is a test for each level. Ask for one: {each}.")
    at = {_factors_of(study, column)[0].column: value for column, value in conditions.items() if value is not None}
    term = named_term(study, tested)
    # Before a bar, a column need not be a term by itself, as in ``~ tissue + tissue:drug``.
    if at and not term and column_titled([factor.column for factor in study.formula.factors], tested.strip("`")):
        term = (_factors_of(study, tested.strip("`"))[0],)
    if term:
        test, contrast = _of_term_at(study, term, at) if at else _of_term(study, term)
    else:
        test, contrast = _of_cells(study, tested, *_read_contrast(study, tested), at)
    return Question(test._replace(name=text), contrast)


def _factors_of(study: Study, column: str) -> list[Factor]:
    """The formula's fixed factors that are made from this column."""
    columns = list(dict.fromkeys(factor.column for factor in study.formula.factors))
    if (title := column_titled(columns, column)) is None:
        raise InputError(
            f"The test names {quote(column)}, which is not among the formula's fixed terms: {listing(columns, 12)}. "
            "To test another column, add it to --formula."
        )
    return [factor for factor in study.formula.factors if factor.column == title]


def _place(study: Study, cell: Cell) -> dict[Factor, np.ndarray]:
    """The values that the factors of these columns have there."""
    return {f: study.variables[f].at(f, value) for column, value in cell.items() for f in _factors_of(study, column)}


def _levels(study: Study) -> dict[Factor, tuple[str, ...]]:
    return {factor: levels for factor in study.formula.factors if (levels := study.variables[factor].levels)}


def _split(study: Study, text: str) -> tuple[str, dict[str, str | None]]:
    """A group's name may hold a bar."""
    whole = any(contrast_weights(text, levels) is not None for levels in _levels(study).values())
    return (text, {}) if whole else split_test(text)


def _read_contrast(study: Study, text: str) -> tuple[list[Cell], np.ndarray]:
    factors = _levels(study)
    found = {f: weights for f, levels in factors.items() if (weights := contrast_weights(text, levels)) is not None}
    if found:
        factor = study.group if study.group in found else next(iter(found))
        if len(found) > 1 and factor != study.group:
            raise InputError(
                f"The test {quote(text)} fits the levels of {listing(f.column for f in found)}. Say which, as in "
                f'"{pair_text(factor.column, *factors[factor][:2]).replace("`", "")}".'
            )
        return [{factor.column: level} for level in factors[factor]], found[factor]
    cells, weights = cell_weights(text)
    if weights is not None:
        return cells, weights
    some = next((levels for f, levels in factors.items() if len(levels) > 1 and study.group in (f, None)), None)
    other = f', nor a contrast such as "{some[1]} - {some[0]}" of {listing(some, 12)}' if some else ""
    raise InputError(
        f"The test {quote(text)} is not a term of the formula ({study.formula.listed}){other}. To test another "
        "column, add it to --formula."
    )


def _of_term(study: Study, term: Term) -> Question:
    rows = coefficients(study, term, whole=len(term) == 1)
    return Question(describe(study, term, len(rows), {}), Contrast(rows, study.cells(term)))


def _of_term_at(study: Study, term: Term, at: Cell) -> Question:
    """Among the levels that have samples there."""
    _check_interaction(study, term, at)
    there, steps, variables = _samples_in(study, at), {}, dict(study.variables)
    for factor in term:
        variable = variables[factor]
        steps[factor] = np.eye(variable.values.shape[1])
        if variable.levels:
            seen = np.unique(variable.given[there])
            seen = seen if len(seen) > 1 else np.arange(len(variable.levels))
            steps[factor] = steps[factor][seen[1:]] - steps[factor][seen[0]]
            variables[factor] = variable._replace(levels=tuple(variable.levels[k] for k in seen))
    compared = [{f.column: level} | at for f, levels in _levels(study).items() if f in term for level in levels]
    contrast = _estimated(study, study.mean_at(_place(study, at), steps), term, at, [at, *compared])
    return Question(describe(replace(study, variables=variables), term, len(contrast.rows), at), contrast)


def _of_cells(study: Study, text: str, cells: list[Cell], weights: np.ndarray, at: Cell) -> Question:
    places, fixed = [_place(study, cell) for cell in cells], _place(study, at)
    term = tuple(dict.fromkeys(factor for one in places for factor in one))
    _check_interaction(study, term, at)
    means = np.vstack([study.mean_at(one | fixed, {}) for one in places])
    if abs(total := weights.sum()) > 1e-3 * np.abs(weights).sum():
        raise InputError(
            f'The test {quote(text)} compares nothing: its weights must add up to zero, as in "C - (A + B) / 2", and '
            f"they add up to {total:g}."
        )
    # Thirds that were written as 0.333 leave a little over, which would be a share of the gene's level.
    wanted = weights @ means - total * means[0]
    wanted[np.abs(wanted) < 1e-12 * np.abs(weights) @ np.abs(means)] = 0
    if not wanted.any():
        raise InputError(f"The test {quote(text)} compares nothing: under this formula, it is zero for every feature.")
    columns, used = tuple(dict.fromkeys(f.column for f in term)), np.flatnonzero(weights)
    pair: tuple[str, ...] = ()
    if len(columns) == 1 and sorted(weights[used]) == [-1, 1]:  # Levels are named as the sheet spells them.
        levels, ends = study.variables[term[0]].levels, (weights.argmin(), weights.argmax())
        pair = tuple(levels[places[k][term[0]].argmax()] if levels else next(iter(cells[k].values())) for k in ends)
    sentence = f"Tested the contrast {text} between the log2 means of {listing(columns)}{qualified(study, term, at)}."
    contrast = _estimated(study, wanted[None], term, at, [cells[k] | at for k in used])
    return Question(Test(text, sentence, columns, "", pair, tuple(at.items())), contrast)


def _check_interaction(study: Study, term: Term, at: Cell) -> None:
    """Without it a simple effect is the overall one, under a name that says otherwise."""
    tested = list(dict.fromkeys(factor.column for factor in term))
    for column in at:
        if column in tested:
            raise InputError(f"The test has {quote(column)} on both sides of the bar. Name it on one side.")
        if not any(set(term) & set(t) and column in [f.column for f in t] for t in study.formula.fixed):
            crossed = term_name((*term, _factors_of(study, column)[0])).replace(":", " * ")
            raise InputError(
                f"The formula gives {listing(tested)} the same effect at every value of {quote(column)}. To test it at "
                f"each, add {crossed} to --formula."
            )


def _samples_in(study: Study, cell: Cell) -> np.ndarray:
    """Whether each sample has these levels. Numbers are not looked at."""
    within = [study.variables[f].values @ level > 0 for f, level in _place(study, cell).items() if f in _levels(study)]
    return np.all([np.ones(study.n_samples, dtype=bool), *within], axis=0)


def _estimated(study: Study, wanted: np.ndarray, term: Term, at: Cell, compared: list[Cell]) -> Contrast:
    if (rows := study.on_fitted_values(wanted)) is not None:
        return Contrast(rows, study.cells((*term, *_place(study, at))))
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
