"""Blocks of samples that have noise in common, and the terms that would allow for them.

A column's name says what it may be, and the data say whether it is. Samples of one animal have noise in common. If
the animals are numbered afresh in each group, those with one number have noise in common only within a group.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from gaga_bayes.checks.covariance import ResidualCovariance
from gaga_bayes.data import Prepared
from gaga_bayes.data.wording import quote, spelled
from gaga_bayes.design.formula import Random, Term, term_name
from gaga_bayes.design.layout import MOST_RANDOM, orthonormal, refines
from gaga_bayes.design.study import Study, make_study
from gaga_bayes.design.suggestion import Role, role_of
from gaga_bayes.design.variables import categorical_term

_MOST_FACTORS = 3  # Of the formula, within which a subject's number may start afresh.
HARMFUL = 1.25  # The variance of a test over what the model takes it to be, or the reverse.
_HARMFUL_FOR_SUBJECTS = 1.1  # To allow for subjects is never wrong.
# The least correlation within blocks that counts: of a column, and of a column within each group. Real samples share
# up to a fifth of their noise by the accident of any label, so a name that does not say "subject" needs more.
LEAST = {Role.SUBJECT: (0.05, 0.15), Role.REPLICATE: (0.1, 0.15)}
_LEAST_FOR_OTHERS = (0.2, 0.3)
PLAIN = 0.5  # That of technical replicates, which needs no other sign.
ONE_SUBJECT = 0.25  # Of what samples share within a group, the part that they must also share across groups.


@dataclass(frozen=True, eq=False)
class Blocks:
    """Samples that have noise in common, and the terms that would allow for it."""

    column: str
    within: tuple[str, ...]  # The columns within which its labels start afresh.
    codes: np.ndarray
    correlation: float
    inflation: float
    explained: float
    fixed: bool  # Whether the column is to be a plain term.
    random: bool  # Whether the blocks are to be a random effect.
    certain: bool  # Whether that is safe to do unasked.

    @property
    def said(self) -> str:
        names = " and ".join(map(quote, (self.column, *self.within)))
        return f"Samples with the same {names} have {self.correlation:.0%} of their noise in common"


class BlockSearch:
    """A formula, and the residuals that it leaves. Its random effects are taken as fixed."""

    def __init__(self, data: Prepared, logs: np.ndarray, study: Study) -> None:
        self.data, self.logs, self.sheet, self.study = data, logs, data.samples, study
        layout, terms = study.layout, study.formula.fixed
        self.random, self.text = layout.random, study.text or formula_text(terms)
        basis = orthonormal(np.hstack([layout.basis, layout.random_columns])) if self.random else layout.basis
        self.noise = ResidualCovariance(logs, basis)
        self.columns = list(dict.fromkeys(factor.column for factor in self.study.formula.factors))
        self.strata = joined(np.zeros(len(basis), dtype=int), *layout.groupings)
        # A term of many levels, such as the patient, is never the question.
        asked = [term for term in terms if any(role_of(factor.column) != Role.SUBJECT for factor in term)]
        self.tested = [self.study.own[term] for term in asked if self.study.own[term].size]

    def under(self, formula: str) -> "BlockSearch":
        return BlockSearch(self.data, self.logs, make_study(formula, self.data))

    def codes(self, *columns: str) -> np.ndarray:
        return joined(*(pd.factorize(self.sheet[column])[0] for column in columns))

    def inflation(self, codes: np.ndarray, correlation: float) -> float:
        """That of the term which is most inflated."""
        return max((self.noise.inflation(codes, correlation, tested) for tested in self.tested), default=1.0)

    def are_sources(self, codes: np.ndarray) -> bool:
        """Whether blocks could be animals: several to a class of samples, and not the same conditions in each."""
        return not refines(self.strata, codes) and not self.noise.recur_across(codes, self.strata)

    def are_replicates(self, codes: np.ndarray) -> bool:
        """Whether blocks that the sheet does not name are sources, and enough of them repeat for a random effect."""
        return 1 < self.noise.freedom_between(codes) < self.noise.freedom and self.are_sources(codes)

    def formula_with(self, blocks: Blocks) -> str:
        plain = categorical_term(blocks.column, self.sheet[blocks.column])
        random = f"(1 | {':'.join(map(spelled, (*blocks.within, blocks.column)))})"
        return self.text + (f" + {plain}" if blocks.fixed else "") + (f" + {random}" if blocks.random else "")

    def candidates(self, column: str, role: Role) -> Iterator[Blocks]:
        """The column's blocks, and those that it makes within the formula's factors, if they matter to a test."""
        labels, factors = self.codes(column), [name for name in self.columns if name != column]
        factors = sorted(factors, key=lambda name: self.codes(name).max())[:_MOST_FACTORS]
        subsets = [subset for size in range(len(factors) + 1) for subset in combinations(factors, size)]
        seen = set()
        for within in subsets[:1] if role == Role.CONDITION else subsets:
            codes = self.codes(column, *within)
            if codes.tobytes() not in seen and codes.max() < len(codes) - 1:
                seen.add(codes.tobytes())
                if blocks := self._judged(column, role, within, labels, codes):
                    yield blocks

    def _judged(
        self, column: str, role: Role, within: tuple[str, ...], labels: np.ndarray, codes: np.ndarray
    ) -> Blocks | None:
        noise, is_subject = self.noise, role == Role.SUBJECT
        found = noise.components(labels, codes) if within else noise.components(codes)
        if found.correlation < LEAST.get(role, _LEAST_FOR_OTHERS)[bool(within)]:
            return None
        inflation, between = self.inflation(codes, found.correlation), noise.freedom_between(codes)
        harmful = inflation >= (_HARMFUL_FOR_SUBJECTS if is_subject and not within else HARMFUL)
        if not (harmful or (not within and 1 / inflation >= HARMFUL)) or between == noise.freedom:
            return None
        freedom = noise.freedom_between(labels)
        crossed, free = freedom == labels.max(), len(self.random) < MOST_RANDOM
        # A single difference between blocks is too easily chance, unless they are subjects or plainly alike.
        repeated = is_subject or between - freedom * bool(within) > 1 or (bool(within) and found.correlation >= PLAIN)
        if within:
            paired = column in self.columns or found.shared[0] > ONE_SUBJECT * found.shared.sum()
            if not repeated or (paired and role not in LEAST):
                return None  # The column is a condition, and this is its interaction with the others.
            fixed, random, certain = paired and crossed, True, free
        elif any(refines(labels, self.codes(name)) for name in self.columns):  # Nested.
            is_unit = role in LEAST or (role != Role.CONDITION and self.are_sources(codes))
            fixed, random, certain = False, True, free and repeated and is_unit
        else:
            # A plain term would waste the subjects that are in one group only.
            alone = np.bincount(np.unique(np.c_[labels, self.strata], axis=0)[:, 0]) == 1
            random = not crossed or (is_subject and free and alone.mean() > 0.25)
            confounds = role == Role.BATCH and crossed and inflation > 1
            fixed, certain = not random, confounds or (is_subject and (free or not random))
        return Blocks(column, within, codes, found.correlation, inflation, found.explained, fixed, random, certain)

    def most_alike(self, candidates: list[Blocks]) -> Blocks | None:
        """Those that can be allowed for come first, and then those that give false calls."""
        candidates.sort(key=lambda one: (not one.certain, one.inflation < 1, -round(one.explained, 6), len(one.within)))
        return next((one for one in candidates if self.noise.beyond_chance(one.codes, self.strata)), None)

    def in_sheet(self) -> Blocks | None:
        """Subjects come before other columns, as a subject's age makes the same blocks as the subject does."""
        roles = {str(column): role_of(str(column)) for column in self.sheet if self.sheet[column].notna().all()}
        open_ = [c for c in sorted(roles, key=roles.__getitem__) if c not in self.columns or roles[c] in LEAST]
        return self.most_alike([one for column in open_ for one in self.candidates(column, roles[column])])


def joined(*codes: np.ndarray) -> np.ndarray:
    """Numbers the combinations, in order of first appearance."""
    found = np.zeros(len(codes[0]), dtype=np.int64)
    for more in codes:
        found = pd.factorize(found * (more.max() + 1) + more)[0]
    return found


def formula_text(fixed: Iterable[Term], random: Iterable[Random] = ()) -> str:
    return f"~ {' + '.join([*map(term_name, fixed), *(one.name for one in random)])}"
