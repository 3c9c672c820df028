"""What several strata say of one number, side by side, and how their errors move together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from gaga_bayes.glm.sharing import Errors

# Of the unadjusted estimates and the adjusted ones: the share of the strata's agreement, beyond that of their
# residuals, which is taken for chance.
_NULL_SHARES = (0.25, 0.75)
_ADJUSTED = (0.1, 0.4)  # The adjusted posterior's weight, where strata agree far more than by chance, and no more.
_HIGHEST_CORRELATION = 0.8
_ROTATIONS, _GENES = 40, 4000


class Stratum(NamedTuple):
    """A row for every feature, in log2, and NaN where it says nothing. An earlier study has only the first three."""

    effect: np.ndarray  # (2, genes): as estimated, and adjusted for unwanted variation.
    error: np.ndarray  # (2, genes)
    df: np.ndarray
    expressed: np.ndarray | None = None
    level: np.ndarray | None = None
    subjects: np.ndarray | None = None  # A number for each, which is the same in every stratum that has it.
    scores: np.ndarray | None = None  # (genes, subjects): what each one's residuals would add to the error. Length 1.
    noise: np.ndarray | None = None  # For intensities, the SD of one sample's.

    @property
    def z(self) -> np.ndarray:
        return np.nan_to_num(self.effect / self.error)


class Together(NamedTuple):
    errors: tuple[Errors, Errors]  # Unadjusted and adjusted.
    units: np.ndarray  # (2, genes, strata): each gene's, in log2.
    weights: np.ndarray
    correlation: np.ndarray  # Of the strata's residuals.


def side_by_side(strata: Sequence[Stratum], expressed: np.ndarray) -> Together:
    genes = some_of(expressed)
    correlation, excess = _residual_correlation(strata, genes), _excess_by_gene(strata, expressed)
    df, errors, units = np.nan_to_num(np.column_stack([one.df for one in strata]), nan=30), [], []
    for k, share in enumerate(_NULL_SHARES):
        effect, error = (np.column_stack([part[k] for part in parts]) for parts in list(zip(*strata, strict=True))[:2])
        loading = _one_factor((1 - share) * correlation + share * _median_correlation((effect / error)[genes]))
        squares = np.clip(loading**2 + excess, 0, _HIGHEST_CORRELATION) * ~np.isnan(effect)
        units.append(unit := _units(error, strata))
        scale = np.nan_to_num(error / unit, nan=1)
        errors.append(Errors(effect / unit, scale, df, np.copysign(np.sqrt(squares), loading)))
    adjusted = np.interp(expit(2 * (2.5 - agreement(strata, genes))), [0, 1], _ADJUSTED)
    return Together((errors[0], errors[1]), np.array(units), np.array([1 - adjusted, adjusted]), correlation)


def some_of(expressed: np.ndarray) -> np.ndarray:
    genes = np.flatnonzero(expressed)
    return genes[:: len(genes) // _GENES + 1]


def _units(error: np.ndarray, strata: Sequence[Stratum]) -> np.ndarray:
    """Noisy genes change by more. A gene's unit is its standard error in the strata that measure it well.

    Intensities have no natural scale, since a platform or a probe may compress it. There the unit follows the noise.
    """
    logs = np.log(np.column_stack([np.nan * one.df if one.noise is None else one.noise for one in strata]))
    mean = np.nansum(logs, axis=1) / np.maximum(np.sum(~np.isnan(logs), axis=1), 1)
    relative = np.exp(np.nan_to_num(logs - mean[:, None]))
    precision = np.nan_to_num((relative / error) ** 2)
    return relative * np.sqrt(np.maximum(np.sum(precision > 0, axis=1), 1) / (precision.sum(axis=1) + 1e-12))[:, None]


def _scored(strata: Sequence[Stratum]) -> list[tuple[int, np.ndarray, np.ndarray]]:
    return [(s, o.subjects, o.scores) for s, o in enumerate(strata) if o.subjects is not None and o.scores is not None]


def _residual_correlation(strata: Sequence[Stratum], genes: np.ndarray) -> np.ndarray:
    """That of the typical gene's errors, by the sandwich estimator with subjects for clusters."""
    correlation, scored = np.eye(len(strata)), _scored(strata)
    some = [(s, subjects, scores[genes]) for s, subjects, scores in scored]
    for k, (s, subjects, scores) in enumerate(some):
        for t, others, theirs in some[:k]:
            _, mine, their = np.intersect1d(subjects, others, return_indices=True)
            both = max(np.sum(scores.any(axis=1) & theirs.any(axis=1)), 1)
            correlation[s, t] = correlation[t, s] = np.sum(scores[:, mine] * theirs[:, their]) / both
    return correlation


def _excess_by_gene(strata: Sequence[Stratum], expressed: np.ndarray) -> np.ndarray:
    """(genes, strata): how much more a gene's errors are correlated than the typical one's, by empirical Bayes.

    A gene that differs between subjects in every stratum, as XIST does, gives one chance difference in them all.
    """
    excess, scored = np.zeros((len(expressed), len(strata))), _scored(strata)
    times = np.bincount(np.array([one for _, subjects, _ in scored for one in subjects], int))
    if not (scored := [one for one in scored if np.mean(times[one[1]] > 1) > 0.5])[1:]:
        return excess
    total, n = np.zeros((len(expressed), len(times)), np.float32), np.zeros(len(expressed))
    for _, subjects, scores in scored:
        total[:, subjects] += scores
        n += scores.any(axis=1)
    pairs = np.maximum(n * (n - 1), 1)
    found = (np.einsum("gj,gj->g", total, total) - n) / pairs
    mean = found[expressed].mean()
    noise = 2 * ((1 + (n - 1) * mean) * (1 - mean)) ** 2 / pairs / max(np.sum(times > 1) - 2, 1) + 1e-9
    spread = max(found[expressed].var() - noise[expressed].mean(), 0)
    excess[:, [s for s, _, _ in scored]] = ((n > 1) * (found - mean) * spread / (spread + noise))[:, None]
    return excess


def _median_correlation(z: np.ndarray) -> np.ndarray:
    """From the medians of sums and differences (Gnanadesikan and Kettenring, 1972), which few genes hardly move."""
    found = np.eye(z.shape[1])
    for s, t in zip(*np.triu_indices(len(found), 1), strict=True):
        if len(both := z[~np.isnan(z[:, s] + z[:, t])][:, [s, t]]) >= 100:
            plus, minus = np.median((both @ [[1, 1], [1, -1]]) ** 2, axis=0)
            found[s, t] = found[t, s] = (plus - minus) / (plus + minus + 1e-12)
    return found


def _one_factor(correlation: np.ndarray) -> np.ndarray:
    """The loadings whose products are nearest to it, by iterated principal axes."""
    between = correlation - np.eye(len(correlation))
    loading = np.sqrt(np.abs(between).max(axis=1))
    for _ in range(30):
        values, vectors = np.linalg.eigh(between + np.diag(np.minimum(loading**2, _HIGHEST_CORRELATION)))
        loading = vectors[:, -1] * np.sqrt(max(values[-1], 0))
    return loading if loading.sum() >= 0 else -loading


def agreement(strata: Sequence[Stratum], genes: np.ndarray) -> float:
    """The mean correlation of the strata's z-scores, in SDs of what chance gives, by a wild bootstrap of subjects."""

    def mean_correlation(z: np.ndarray) -> float:
        z = np.clip(z / (2 * np.abs(z).mean(axis=0) + 1e-12), -1.25, 1.25)
        z -= z.mean(axis=0)
        return np.sum(np.sum(z / (np.linalg.norm(z, axis=0) + 1e-12), axis=1) ** 2)

    z, scored = np.column_stack([one.z[0, genes] for one in strata]), _scored(strata)
    if not scored or len(strata) < 2:
        return 0.0
    rotations = np.random.default_rng(0).standard_normal((1 + max(one[1].max() for one in scored), _ROTATIONS))
    chance = np.repeat(z[None], _ROTATIONS, axis=0)
    for s, subjects, scores in scored:
        chance[..., s] = (scores[genes] @ rotations[subjects]).T
    null = [mean_correlation(one) for one in chance]
    return float((mean_correlation(z) - np.mean(null)) / (np.std(null) + 1e-9))


def difference(first: Stratum, second: Stratum, expressed: np.ndarray) -> Stratum:
    """The second's estimates less the first's."""
    pair = first, second
    correlation = _residual_correlation(pair, some_of(expressed))[0, 1] + _excess_by_gene(pair, expressed)[:, 0]
    covariance = np.clip(correlation, -1, _HIGHEST_CORRELATION) * first.error * second.error
    shares = first.error[0] ** 2, second.error[0] ** 2
    df = sum(shares) ** 2 / (shares[0] ** 2 / first.df + shares[1] ** 2 / second.df)
    error = np.sqrt(first.error**2 + second.error**2 - 2 * covariance)
    return Stratum(second.effect - first.effect, error, df, expressed & ~np.isnan(error[0]), first.level)
