"""A term of a formula as a test: its coefficients, why it cannot be estimated, and what it means in words."""

from typing import NamedTuple

import numpy as np

from gaga_bayes.data.wording import listing, quote
from gaga_bayes.design.contrasts import Cell
from gaga_bayes.design.formula import CATEGORICAL, Factor, Term, parse_formula, term_name
from gaga_bayes.design.layout import indicators
from gaga_bayes.design.study import Study
from gaga_bayes.errors import InputError


class Test(NamedTuple):
    name: str
    sentence: str
    columns: tuple[str, ...]  # Of the sample sheet.
    unit: str = ""  # Of a slope, as in "per unit of age".
    pair: tuple[str, ...] = ()  # If it is one level of a column less another: the other, and the one.
    at: tuple[tuple[str, str], ...] = ()  # The columns that a simple effect holds fixed, with their values.


def named_term(study: Study, text: str) -> Term | None:
    """Factors may come in any order, and a column's name stands for a function of it."""
    try:
        columns = [factor.column for factor in study.variables]
        (asked,) = parse_formula(f"~ {text}", columns).fixed if "-" not in text or "`" in text else [(Factor(text),)]
    except ValueError:
        asked = (Factor(text),)
    for wanted in (asked, (Factor(text),)):
        names = sorted(factor.text.strip("`") for factor in wanted)
        same = [term for term in study.formula.fixed if set(term) == set(wanted)]
        like = [term for term in study.formula.fixed if sorted(factor.column for factor in term) == names]
        if len(found := same or like) == 1:
            return found[0]
    return None


def coefficients(study: Study, term: Term, *, whole: bool) -> np.ndarray:
    """Rows that give the term's coefficients from fitted values. Unless `whole`, those that the design can estimate."""
    others, columns = study.formula.without(term), study.columns[term]

    def rank(terms: list[Term]) -> int:
        return study.rank([*terms, term]) - study.rank(terms)

    if not (full := rank([])):
        raise InputError(f"The tested term {quote(term_name(term))} is the same in all samples, so it shows nothing.")
    if (found := study.own[term].shape[1]) < (needed := full if whole else 1):
        guilty = others
        for other in sorted(others, key=lambda other: rank([other]), reverse=True):
            if rank(fewer := [one for one in guilty if one != other]) < needed:
                guilty = fewer
        raise InputError(_confounded(study, term, guilty))
    basis, sizes = study.span(others), np.linalg.norm(columns, axis=0)
    apart = columns - basis @ (basis.T @ columns)
    if found == columns.shape[1]:
        return np.linalg.pinv(apart / sizes) / sizes[:, None]
    vectors, _, directions = np.linalg.svd(apart, full_matrices=False)
    if found > 1:
        return vectors[:, :found].T
    # One number: the effect of the column that has the most to say, with the columns that only repeat it left out.
    column = apart[:, np.argmax(np.abs(directions[0]).round(6))]
    return column[None] / (column @ column)


def _confounded(study: Study, term: Term, guilty: list[Term]) -> str:
    name, names = quote(term_name(term)), listing(map(term_name, guilty))
    start = f"The design is confounded: a difference in {name} cannot be told from the effect of {names}."
    if crossed := [other for other in guilty if set(term) < set(other)]:
        return (
            f"{start} Some combinations of {quote(term_name(crossed[0]))} have no samples. Leave that interaction out "
            "of --formula, or join its columns into one, name it with --group and --test a contrast of its groups."
        )
    for other in guilty:
        blocks = indicators(study.cells(other))
        if study.rank([term]) < blocks.shape[1] == study.rank([term], blocks):
            kept = " + ".join(term_name(t) for t in study.formula.fixed if not set(other) <= set(t))
            return (
                f"{start} Each {term_name(other)} has one value of {name}, so make it a random effect: "
                f'--formula "~ {kept} + (1 | {term_name(other)})".'
            )
    return (
        f"{start} No model can part them in these samples: that needs samples in which they vary apart. A fit without "
        f"{names} in --formula measures their joint effect, and must be reported as that."
    )


def describe(study: Study, term: Term, size: int, at: Cell) -> Test:
    def part(factor: Factor) -> str:
        variable = study.variables[factor]
        if not variable.levels:
            return f"{'slope' if variable.values.shape[1] == 1 else 'curve'} in {_plain(factor)}"
        if len(variable.levels) == 2:
            return f"change from {variable.levels[0]} to {variable.levels[1]} in {_plain(factor)}"
        return f"differences among the {len(variable.levels)} levels of {_plain(factor)}"

    first, *rest = sorted(term, key=lambda f: bool(study.variables[f].levels))
    slopes = [_plain(factor) for factor in term if not study.variables[factor].levels]
    unit = f"per unit of {' and of '.join(slopes)}" if slopes and size == 1 else ""
    lower = set(map(frozenset, study.formula.fixed))
    if rest and all(frozenset(term) - {factor} in lower for factor in term):
        others = " and the ".join(map(part, rest))
        what = f"the interaction {term_name(term)}: how the {part(first)} moves with the {others}"
    elif rest:
        what = f"all of {term_name(term)} that the other terms leave, which includes effects within each of its levels"
    else:
        what = f"the {part(first)}"
    sentence = f"Tested {what}{qualified(study, term, at)}{f', in log2 {unit}' if unit else ''}."
    pair = study.variables[first].levels if size == 1 and not rest else ()
    return Test(term_name(term), sentence, tuple(f.column for f in term), unit, pair, tuple(at.items()))


def _plain(factor: Factor) -> str:
    return factor.column if factor.function in (None, "I", *CATEGORICAL) else factor.text


def qualified(study: Study, term: Term, at: Cell) -> str:
    """What a term means beside an interaction that holds it."""
    others = dict.fromkeys(f for other in study.formula.fixed if set(term) < set(other) for f in other if f not in term)
    parts = [f"where {column} is {value}" for column, value in at.items()]
    for factor in (factor for factor in others if factor.column not in at):
        how = "averaged equally over the levels" if study.variables[factor].levels else "at the mean"
        parts.append(f"{how} of {_plain(factor)}")
    return f", {' and '.join(parts)}" if parts else ""
