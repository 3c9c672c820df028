"""What unchanged genes show between the groups: an offset, a trace of each factor, and a spread of their own.

These are the parts of the samples' structure that residuals cannot reveal. They are estimated across genes, from a
mixture of unchanged and changed ones.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, fdtrc

from gaga_bayes.numerics.glm.shapes import Ranks, fit_shape_prior, regress
from gaga_bayes.numerics.glm.structure import Structure

# Between random halves of one real group, the log of the inflation times the root of the residual degrees of freedom
# has a mean near 0.2 and a standard deviation near 0.7. More than this is put down to real changes.
_CHANCE = 1.2
_ENTANGLED = 0.002  # The p-value below which a factor is said to run with the groups.
_ROUNDS = 15
_LEAN = 1.2  # A normal law with this mean and unit variance is about as lopsided as one folded at zero.
_LEAN_GENES = 20  # The lean counts half when this many genes have clearly changed.
# A null that is narrower than theory is seen in the bulk of the genes, which says little of its far tails. Those decide
# when changes are rare. So half of it is believed at most, and half of that when this share have clearly changed.
_NARROWING_SHARE = 0.005


class Drift(NamedTuple):
    """`offset` (terms, theta) and `confounding` (factors, theta) predict an unchanged gene's estimate.

    `leftover` is the variance, for each squared factor score, of the confounding that was not removed. `lean` points
    the way that changed genes tend to go. `entangled` says that a factor which runs with the groups was removed.
    """

    offset: np.ndarray
    confounding: np.ndarray
    leftover: np.ndarray
    lean: np.ndarray
    slopes: np.ndarray
    ceiling: float
    narrowing: float
    entangled: bool
    levels: Ranks
    variances: Ranks

    def inflation(self, level: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The factor on the variance of each gene's estimate."""
        logs = _traits(self.levels, self.variances, level, variance) @ self.slopes
        return np.exp(np.clip(np.where(logs < 0, self.narrowing * logs, logs), -self.ceiling, self.ceiling))


def _traits(levels: Ranks, variances: Ranks, level: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(level)), levels.standard(level), variances.standard(variance)])


@dataclass(frozen=True)
class _Mixture:
    """Two multivariate t laws for whitened estimates. The changed genes' has its own centre and more variance."""

    variance: np.ndarray
    freedom: np.ndarray
    centre: np.ndarray
    extra: float
    share: float = 0.1
    inflation: np.ndarray | float = 1.0

    def split(self, estimates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each gene's probability of change, and its weight as an unchanged and as a changed gene."""
        size, narrow = estimates.shape[1], self.inflation * self.variance
        wide = narrow + self.extra
        near = self.freedom + _squares(estimates) / narrow
        far = self.freedom + _squares(estimates - self.centre) / wide
        power = self.freedom + size
        odds = np.log(self.share / (1 - self.share)) - 0.5 * (size * np.log(wide / narrow) + power * np.log(far / near))
        changed = expit(odds)
        return changed, (1 - changed) * power / (near * narrow), changed * power / (far * wide)

    def improved(self, estimates: np.ndarray, terms: np.ndarray, fitted: np.ndarray) -> tuple["_Mixture", np.ndarray]:
        """One round of EM, with new coefficients for the terms."""
        rest, size = estimates - terms @ fitted, estimates.shape[1]
        changed, still, moved = self.split(rest)
        narrow = self.inflation * self.variance
        wide = narrow + self.extra
        excess = _squares(rest - self.centre) / size - narrow
        better = replace(
            self,
            centre=moved @ rest / (moved.sum() + 1 / self.extra),
            extra=max(np.sum(moved / wide * excess) / (np.sum(changed / wide**2) + 1e-300), 4 * np.median(narrow)),
            share=float(np.clip(changed.mean(), 1e-6, 0.5)),
            inflation=max(self.inflation * (still @ _squares(rest)) / (size * np.sum(1 - changed)), 0.5),
        )
        return better, regress(terms, still + moved, estimates - np.outer(moved / (still + moved), self.centre))


def _squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def learn_drift(
    logs: np.ndarray, gaps: np.ndarray, level: np.ndarray, basis: np.ndarray, structure: Structure
) -> Drift:
    """`logs` has the structure's curves taken off, and fitted values in place of each gene's `gaps` missing ones."""
    residuals = logs @ structure.to_residuals
    squares, freedom = _squares(residuals), residuals.shape[1]
    own = np.maximum(freedom - gaps, 0)
    prior = fit_shape_prior(squares, own, basis)
    variance = prior.variance(squares, own)
    noise = variance / (1 - gaps / logs.shape[1])
    root = np.linalg.cholesky(structure.information)
    estimates, back = logs @ structure.to_effects @ root, np.linalg.inv(root)
    terms = np.hstack([basis, residuals[:, : len(structure.strength)]])

    mixture = _Mixture(noise, 2 * prior.shape + own, np.zeros(len(root)), 9 * float(np.median(noise)))
    fitted = regress(terms, 1 / noise, estimates)
    for _ in range(_ROUNDS):
        mixture, fitted = mixture.improved(estimates, terms, fitted)
    found = float(mixture.inflation)
    # The share of each factor's variance that lies between the groups, over that within them.
    between = np.mean(fitted[basis.shape[1] :] ** 2, axis=1) / np.maximum(structure.strength, 1.0)
    most = _most_inflation(found, between, freedom) ** structure.correlated
    for _ in range(_ROUNDS):
        mixture, fitted = replace(mixture, inflation=min(found, most)).improved(estimates, terms, fitted)

    rest = estimates - terms @ fitted
    levels, variances = Ranks.of(level), Ranks.of(variance)
    mixture = replace(mixture, inflation=min(found, most))
    changed = mixture.split(rest)[0]
    clear, effects = changed * np.clip(10 * changed - 8.5, 0, 1), rest @ back
    lean = _LEAN * (clear / np.sqrt(_squares(effects) + 1e-300)) @ effects / (clear.sum() + _LEAN_GENES)

    # Where far more differs than chance allows, the real changes run along the factors too and must not be removed.
    chance = min(most / found, 1.0)
    return Drift(
        offset=fitted[: basis.shape[1]] @ back,
        confounding=chance**2 * fitted[basis.shape[1] :] @ back,
        leftover=(1 - chance**2) * structure.strength / freedom,
        lean=lean,
        slopes=_inflation_slopes(mixture, rest, _traits(levels, variances, level, variance)),
        ceiling=float(np.log(most) * min(2 * chance, 1.0)),
        narrowing=float(0.5 / (1 + (_NARROWING_SHARE * len(clear) / (clear.sum() + 1e-9)) ** 2)),
        entangled=bool(chance > 0.5 and np.any(fdtrc(len(root), freedom, between * freedom) < _ENTANGLED)),
        levels=levels,
        variances=variances,
    )


def _most_inflation(found: float, between: np.ndarray, freedom: int) -> float:
    """What chance allows, and more if factors that run with the groups account for all that was `found`.

    Taking such a factor out of a gene's estimate puts in the noise of the gene's loading on it.
    """
    by_chance = np.exp(_CHANCE / np.sqrt(freedom))
    by_factors = 1 + max(np.sum(between - 1 / freedom), 0.0)
    return float(by_chance * by_factors ** np.clip(5 * by_chance * by_factors / found - 4, 0, 1))


def _inflation_slopes(mixture: _Mixture, rest: np.ndarray, traits: np.ndarray) -> np.ndarray:
    """Let the log inflation be linear in the traits, by Fisher scoring."""
    size, logs = rest.shape[1], np.full(len(rest), np.log(mixture.inflation))
    for _ in range(6):
        changed, still, _ = replace(mixture, inflation=np.exp(logs)).split(rest)
        unchanged = np.maximum(1 - changed, 1e-12)
        step = (still * _squares(rest) / (size * unchanged) - 1) * (1 + (size + 2) / mixture.freedom)
        slopes = regress(traits, unchanged, logs + 0.8 * step)
        logs = np.clip(traits @ slopes, -5, 5)
    return slopes
