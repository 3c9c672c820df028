"""A formula and a sample sheet, as the layout of a regression. Refuses a design that cannot be estimated."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import combinations, product

import numpy as np
import pandas as pd

from gaga_bayes.data import Prepared
from gaga_bayes.data.wording import listing, quote
from gaga_bayes.design.formula import CATEGORICAL, Factor, Formula, Random, Term, parse_formula, term_name
from gaga_bayes.design.layout import MOST_RANDOM, Layout, RandomTerm, indicators, orthonormal
from gaga_bayes.design.variables import Variable, categories, read_variable
from gaga_bayes.errors import InputError
from gaga_bayes.findings import Finding, Severity

_SMALLEST_CLASS = 3  # The mean size below which a factor's classes get no noise of their own.
_MOST_LEVERAGE = 0.8
_MOST_TESTABLE = 24  # A factor with more coefficients is seldom tested, and their covariance would fill the memory.

type FactorValues = Mapping[Factor, np.ndarray]  # As a `Variable` has them.


@dataclass(frozen=True, eq=False)
class Study:
    text: str | None  # The formula as it was written. None is the groups alone.
    formula: Formula
    variables: dict[Factor, Variable]
    n_samples: int
    group: Factor | None  # The factor that holds the fit's groups.
    notes: tuple[str, ...]  # On how the sheet was read.

    def _coded(self, term: Term, at: FactorValues, steps: Container[Factor] = ()) -> np.ndarray:
        """The term's columns at these values, of which the `steps` are differences.

        A factor is centred if the formula has the term without it, so that a lower term is a mean over the higher.
        With two levels, the coefficient is then the second less the first.
        """
        parts = []
        for factor in term:
            variable = self.variables[factor]
            values = np.atleast_2d(at.get(factor, variable.centre))
            if set(term) - {factor} in [set(), *map(set, self.formula.fixed)]:
                values = (values - variable.centre * (factor not in steps))[:, bool(variable.levels) :]
            parts.append(values)
        return reduce(_products, parts)

    @cached_property
    def _whole(self) -> dict[Term, np.ndarray]:
        return {term: self._coded(term, {f: self.variables[f].values for f in term}) for term in self.formula.fixed}

    @cached_property
    def columns(self) -> dict[Term, np.ndarray]:
        """Without those of combinations that have no samples."""
        return {term: c[:, c.any(axis=0)] if len(term) > 1 else c for term, c in self._whole.items()}

    def mean_at(self, at: FactorValues, steps: FactorValues) -> np.ndarray:
        """The model's mean as a row of weights on its coefficients, as emmeans has it: other factors are centred.

        With `steps`, its change instead, with a row for each combination of them.
        """
        rows = []
        for moved in product(*steps.values()):
            values = {**at, **dict(zip(steps, moved, strict=True))}
            parts = [self._coded(term, values, steps)[0] * (set(steps) <= set(term)) for term in self.formula.fixed]
            rows.append(np.concatenate([[float(not steps)], *parts]))
        return np.array(rows)

    @cached_property
    def _solution(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The whole design matrix with columns of unit length, its pseudo-inverse, and the lengths that they had."""
        matrix = np.hstack([np.ones((self.n_samples, 1)), *self._whole.values()])
        sizes = np.where(matrix.any(axis=0), np.linalg.norm(matrix, axis=0), 1)
        return matrix / sizes, np.linalg.pinv(matrix / sizes, 1e-9), sizes

    def on_fitted_values(self, wanted: np.ndarray) -> np.ndarray | None:
        """Rows that give these combinations of the coefficients from fitted values, if the design can estimate them."""
        matrix, inverse, sizes = self._solution
        rows = (wanted := wanted / sizes) @ inverse
        return rows if np.all(np.abs(rows @ matrix - wanted).max(axis=1) < 1e-7 * np.abs(wanted).max(axis=1)) else None

    def span(self, terms: Iterable[Term], *more: np.ndarray) -> np.ndarray:
        """Orthonormal columns for the intercept and these terms."""
        return orthonormal(np.hstack([np.ones((self.n_samples, 1)), *(self.columns[term] for term in terms), *more]))

    def rank(self, terms: Iterable[Term], *more: np.ndarray) -> int:
        return self.span(terms, *more).shape[1]

    def apart(self, columns: np.ndarray, terms: list[Term]) -> np.ndarray:
        """Orthonormal columns for what these add to the intercept and these terms."""
        both, others = self.span(terms, columns), self.span(terms)
        vectors, values, _ = np.linalg.svd(both - others @ (others.T @ both), full_matrices=False)
        return vectors[:, values > 0.5]

    @cached_property
    def own(self) -> dict[Term, np.ndarray]:
        """What each term adds to all the others."""
        return {term: self.apart(self.columns[term], self.formula.without(term)) for term in self.formula.fixed}

    def cells(self, term: Term) -> np.ndarray:
        """Numbers the combinations of the term's categories."""
        codes = np.zeros(self.n_samples, dtype=int)
        for variable in map(self.variables.__getitem__, term):
            if variable.levels:
                codes = np.unique(codes * len(variable.levels) + variable.given, return_inverse=True)[1]
        return codes

    @cached_property
    def layout(self) -> Layout:
        basis = self.span(self.formula.fixed)
        if basis.shape[1] >= self.n_samples:
            raise InputError(
                f"With {listing(map(term_name, self.formula.fixed))} the design has as many coefficients as the "
                f"{self.n_samples} samples, so nothing is left to measure the noise. Use fewer terms in --formula, or "
                "more samples."
            )
        classes = [(factor, self.cells((factor,))) for factor in sorted(self.formula.factors, key=lambda f: f.text)]
        groupings = [
            c for f, c in classes if c.any() and (f == self.group or _SMALLEST_CLASS * (c.max() + 1) <= len(c))
        ]
        fixed = sorted(self.formula.fixed, key=lambda term: self.group not in term)
        many: list[Term] = [
            t for t in fixed if len(t) == 1 and self.group not in t and self.columns[t].shape[1] > _MOST_TESTABLE
        ]
        terms = [term for term in fixed if term not in many]
        cells = {codes.tobytes(): codes for codes in map(self.cells, terms) if codes.any()}
        means = [basis @ (basis.T @ indicators(codes)) for codes in cells.values()]
        return Layout(
            basis,
            orthonormal(np.hstack([self.span([]), self.apart(basis, many), *means])) if many else basis,
            tuple(self.own[term].T for term in terms if self.own[term].size),
            tuple(cells.values()),
            tuple(groupings),
            self._random_terms(),
        )

    def _random_terms(self) -> tuple[RandomTerm, ...]:
        terms = {random.name: self._random(random) for random in self.formula.random}
        for (name, one), (other_name, other) in combinations(terms.items(), 2):
            if np.allclose(one.matrix @ one.matrix.T, other.matrix @ other.matrix.T):
                raise InputError(f"The random effects {name} and {other_name} join the same samples. Keep one of them.")
        if sum(term.studies is not None for term in terms.values()) > 1:
            raise InputError("--formula takes one random effect of categories, such as (0 + group | study).")
        if len(terms) > 1 and self.rank(self.formula.fixed, *(t.matrix for t in terms.values())) == self.n_samples:
            names = " and ".join(terms)
            raise InputError(f"Together, {names} leave no repeated samples to measure the noise. Leave one out.")
        return tuple(sorted(terms.values(), key=lambda term: -term.size))

    def _random(self, random: Random) -> RandomTerm:
        (blocks,), within, name = random.blocks, random.slopes[0] if random.slopes else (), random.name
        numbers = [v.values - v.centre for factor in within if not (v := self.variables[factor]).levels]
        slopes = reduce(_products, numbers, np.ones((self.n_samples, 1)))
        if slopes.shape[1] > 1:
            raise InputError(f"A random slope must be one number, and {name} is a curve. Use the plain column.")
        by_study = self.cells(blocks) if within and not numbers else None
        term = RandomTerm(self.cells(blocks + within), slopes[:, 0] / np.sqrt(np.mean(slopes**2) or 1), by_study)
        if (rank := self.rank(self.formula.fixed, term.matrix)) == self.rank(self.formula.fixed):
            raise InputError(
                f"The random effect {name} cannot be told from the formula's other terms, "
                f"{listing(map(term_name, self.formula.fixed))}. It needs several values of "
                f"{quote(term_name(blocks))} for each group, and must not be a term itself."
            )
        if rank == self.n_samples:
            advice = f"Write (1 | {term_name(blocks)})" if within else "Leave it out, as the samples are independent"
            raise InputError(f"The random effect {name} has no repeated samples to be told from noise. {advice}.")
        return term

    @property
    def studies(self) -> list[str]:
        """Their names, if a random effect is one of groups within studies."""
        for slopes, (blocks,) in self.formula.random:
            if slopes and all(self.variables[factor].levels for factor in slopes[0]):
                parts, firsts = [self.variables[f] for f in blocks], np.unique(self.cells(blocks), return_index=True)[1]
                return [":".join(part.levels[part.given[j]] for part in parts) for j in firsts]
        return []


def make_study(text: str | None, data: Prepared) -> Study:
    formula = Formula(((Factor(data.group),),)) if text is None else _with_blocks(parse_formula(text, data.samples))
    blocks = [factor for random in formula.random for term in random.blocks for factor in term]
    slopes = [factor for random in formula.random for term in random.slopes for factor in term]
    variables, notes, group = dict[Factor, Variable](), list[str](), None
    for factor in dict.fromkeys([*formula.factors, *slopes, *blocks]):
        if len(data.levels) > 1 and factor.column == data.group and factor.function in (None, *CATEGORICAL):
            group, variables[factor] = factor, categories(data.codes, data.levels)
        else:
            read_as = factor._replace(function="C") if factor in blocks else factor
            variables[factor] = read_variable(read_as, data.samples, notes)
    notes += [said for factor, variable in variables.items() for said in _far_values(factor, variable, data.samples)]
    study = Study(text, formula, variables, len(data.codes), group, tuple(dict.fromkeys(notes)))
    if (left_out := data.group or "group") in data.samples and not formula.uses(left_out):
        members = indicators(pd.factorize(data.samples[left_out], use_na_sentinel=False)[0])
        if study.rank(formula.fixed, members) > study.rank(formula.fixed):
            note = f"The formula leaves out the column {quote(left_out)}, so the test does not allow for its effect."
            return replace(study, notes=(*study.notes, note))
    return study


def _far_values(factor: Factor, variable: Variable, samples: pd.DataFrame) -> list[Finding]:
    """A value so far from the others that its sample has nearly all the leverage."""
    if variable.levels or variable.values.shape[1] > 1 or len(samples) < 6:
        return []
    squares = (variable.values - variable.centre)[:, 0] ** 2
    if squares.max() <= _MOST_LEVERAGE * squares.sum():
        return []
    name, value = str(samples.index[far := int(squares.argmax())]), samples[factor.column].iloc[far]
    text = (
        f"The value {value} of {quote(factor.column)}, in the sample {quote(name)}, is so far from the others that "
        "this one sample decides the slope. If it is a slip, or a code for a missing value, mend the sheet."
    )
    return [Finding(text, "design", Severity.DOUBT, [name])]


def _with_blocks(formula: Formula) -> Formula:
    """With nested blocks written out. A random slope has a fixed mean, and so has each block unless that is random."""
    random = tuple(dict.fromkeys(Random(one.slopes, (blocks,)) for one in formula.random for blocks in one.blocks))
    if len(random) > MOST_RANDOM:
        raise InputError(
            f"--formula takes at most {MOST_RANDOM} random effects, and has {len(random)}. Write one that has few "
            "levels, such as a batch, as a plain term."
        )
    if any(len(one.slopes) > 1 for one in random):
        raise InputError("A random effect has one slope, as in (0 + group | study). Give each its own brackets.")
    present = set(map(frozenset, formula.fixed))
    means = dict.fromkeys(term for one in random if one.slopes for term in (*one.blocks, *one.slopes))
    added = [term for term in means if frozenset(term) not in present and Random((), (term,)) not in random]
    return Formula((*added, *formula.fixed), random)


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)
