"""From a matrix of logs to a few numbers a gene: all that gaga-glm estimates once, and then holds fixed."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gaga_bayes.numerics.glm.drift import Drift, learn_drift
from gaga_bayes.numerics.glm.dropout import Dropout, fit_dropout, unseen_shift
from gaga_bayes.numerics.glm.effects import Summaries, contrast_basis
from gaga_bayes.numerics.glm.shapes import Ranks, fit_shape_prior
from gaga_bayes.numerics.glm.structure import Structure, learn_structure, plain_structure

FEWEST_GENES = 50  # With fewer, what the genes share cannot be told from what they do.
_LEARNING_GENES = (500, 2000, 25_000)  # Wanted even if incomplete; kept however many the samples; the most.
_LEARNING_CELLS = 5_000_000
_BATCH_CELLS = 2_000_000
# Real genes have heavier tails than the model, so the prior on the precision loses this much of its fitted shape,
# but no more than a quarter. It matters only with few samples.
_DISCOUNT = 0.35


class Samples(NamedTuple):
    """What was learned of the samples. `offsets` are logs, with a median of 0."""

    offsets: np.ndarray
    weights: np.ndarray
    n_factors: int
    beta: float
    entangled: bool


class _Reduced(NamedTuple):
    """Least squares for each gene, at unit variance. `information` has a row for each gene with gaps."""

    squares: np.ndarray
    freedom: np.ndarray
    explained: np.ndarray
    score: np.ndarray
    information: np.ndarray


def condition(
    chunks: Callable[[], Iterator[np.ndarray]], nuisance: np.ndarray, codes: np.ndarray, n_factors: int | None
) -> tuple[Summaries, Samples]:
    """`chunks()` yields the genes' logs in blocks of rows. `nuisance` has independent columns that span a constant."""
    member = np.eye(codes.max() + 1)[codes]
    contrasts = contrast_basis(member.shape[1])
    complete, typical = _choose_rows(chunks, len(codes))
    learned = _Learned(complete, nuisance, member, contrasts, n_factors)
    dropout = fit_dropout(np.isnan(typical), learned.level(typical))

    pieces = [learned.reduce(logs, dropout) for logs in chunks()]
    level, count, means, odds, leftover, *fields = map(np.concatenate, zip(*pieces, strict=True))
    reduced = _Reduced(*fields)
    prior = fit_shape_prior(reduced.squares, reduced.freedom, Ranks.of(level).basis(level, len(level)))
    kept = max(1 - _DISCOUNT / prior.beta, 0.75)
    prior = prior._replace(shape=kept * prior.shape, rate=kept * prior.rate)
    variance = prior.variance(reduced.squares, reduced.freedom)
    inflation = leftover / variance + (learned.drift.inflation(level, variance) if learned.drift else 1.0)

    n_missing = member.sum(axis=0) - count
    gapped = n_missing.any(axis=1)
    shift = np.zeros(count.shape)
    shift[gapped] = (count > 0)[gapped] * unseen_shift(
        (odds - dropout.slope * means)[gapped],
        dropout.slope,
        n_missing[gapped],
        (variance[:, None] / np.maximum(count, 1))[gapped],
    )
    information = np.concatenate([learned.structure.information[None], reduced.information])
    kind, moved = np.cumsum(gapped) * gapped, shift @ contrasts
    pull = np.einsum("gij,gj->gi", information[kind], moved)
    explained = np.maximum(reduced.explained + np.sum(moved * (2 * reduced.score + pull), axis=1), 0.0)
    level = np.sum(count * (means + shift), axis=1) / count.sum(axis=1)

    summaries = Summaries(
        shape=prior.shape + (reduced.freedom + _rank(information)[kind]) / 2,
        rate=prior.rate + (reduced.squares + explained / inflation) / 2,
        score=(reduced.score + pull) / inflation[:, None],
        kind=kind,
        inflation=inflation,
        variance=variance,
        level=level,
        observed=count,
        absent=np.where(count == 0, n_missing, 0.0) * (dropout.slope > 0),
        odds=odds - dropout.slope * level[:, None],
        information=information,
        lean=learned.drift.lean if learned.drift else np.zeros(contrasts.shape[1]),
        slope=np.array(dropout.slope),
        typical_variance=np.array(np.median(variance)),
    )
    offsets = learned.offsets + learned.basis(level).mean(axis=0) @ learned.structure.curves
    n_found = len(learned.structure.strength)
    entangled = learned.drift is not None and learned.drift.entangled
    return summaries, Samples(offsets - np.median(offsets), learned.structure.weights, n_found, prior.beta, entangled)


def _rank(information: np.ndarray) -> np.ndarray:
    return np.sum(np.linalg.eigvalsh(information) > 1e-8, axis=-1)


def _choose_rows(chunks: Callable[[], Iterator[np.ndarray]], n_samples: int) -> tuple[np.ndarray, np.ndarray]:
    """The most complete genes, and genes of every kind. If they are too many, each is thinned evenly by level."""
    level, gaps = np.hstack([[np.nanmean(logs, axis=1), np.isnan(logs).sum(axis=1)] for logs in chunks()])
    wanted, least, most = _LEARNING_GENES
    room = int(np.clip(_LEARNING_CELLS // n_samples, least, most))
    order = np.argsort(level, kind="stable")
    chosen = np.zeros((2, len(level)), dtype=bool)
    for mask, rows in zip(chosen, (order[gaps[order] <= np.sort(gaps)[:wanted][-1]], order), strict=True):
        mask[rows[np.linspace(0, len(rows) - 1, min(room, len(rows))).round().astype(int)]] = True
    start, kept = 0, []
    for logs in chunks():
        kept.append([logs[mask[start : start + len(logs)]] for mask in chosen])
        start += len(logs)
    complete, typical = map(np.concatenate, zip(*kept, strict=True))
    return complete, typical


class _Learned:
    """The samples' structure, learned from some genes and then applied to all."""

    def __init__(
        self, logs: np.ndarray, nuisance: np.ndarray, member: np.ndarray, contrasts: np.ndarray, n_factors: int | None
    ) -> None:
        self.member, tested = member, member @ contrasts
        self.offsets = np.zeros(len(member))
        self.n_genes = len(logs) if len(logs) >= FEWEST_GENES else 0
        self.drift: Drift | None = None
        self.structure: Structure = plain_structure(nuisance, tested, np.ones(len(member)))
        if self.n_genes:
            ratios = logs - self.level(logs)[:, None]
            ratios[0, np.isnan(ratios).all(axis=0)] = 0.0
            self.offsets = np.nanmedian(ratios, axis=0)
            self.offsets -= np.median(self.offsets)
        level = self.level(logs)
        self.levels = Ranks.of(level)
        if not self.n_genes:
            return
        gaps = np.isnan(logs).sum(axis=1)
        basis, logs = (
            self.basis(level),
            self.filled(logs - self.offsets - level[:, None], np.hstack([nuisance, tested])),
        )
        structure = learn_structure(logs, basis, nuisance, tested, n_factors)
        self.drift = learn_drift(logs - basis @ structure.curves, gaps, level, basis, structure)
        self.structure = structure._replace(
            curves=structure.curves + self.drift.offset @ tested.T,
            to_effects=structure.to_effects
            - structure.to_residuals[:, : len(structure.strength)] @ self.drift.confounding,
        )

    def level(self, logs: np.ndarray) -> np.ndarray:
        return np.nanmean(logs - self.offsets, axis=1)

    def basis(self, level: np.ndarray) -> np.ndarray:
        return self.levels.basis(level, self.n_genes)

    @staticmethod
    def filled(centred: np.ndarray, design: np.ndarray) -> np.ndarray:
        """Put fitted values in the gaps, so that they add nothing to the residuals."""
        gaps = np.isnan(centred)
        centred, frame = np.where(gaps, 0.0, centred), np.linalg.qr(design)[0]
        for _ in range(10 if gaps.any() else 0):
            centred = np.where(gaps, centred @ frame @ frame.T, centred)
        return centred

    def reduce(self, logs: np.ndarray, dropout: Dropout) -> tuple[np.ndarray, ...]:
        """By gene: its level; by group the count, the mean and the intercept of the gaps; leftover; a `_Reduced`."""
        level, seen = self.level(logs), ~np.isnan(logs)
        centred = np.where(seen, logs - self.offsets - level[:, None] - self.basis(level) @ self.structure.curves, 0.0)
        count = seen @ self.member
        means = centred @ self.member / np.maximum(count, 1)
        intercepts = ~seen * dropout.intercepts @ self.member / np.maximum(self.member.sum(axis=0) - count, 1)
        leftover = np.zeros(len(logs))
        if self.drift:
            to_factors = self.structure.to_residuals[:, : len(self.drift.leftover)]
            leftover = (np.where(seen, centred, means @ self.member.T) @ to_factors) ** 2 @ self.drift.leftover
        return level, count, means + level[:, None], intercepts, leftover, *least_squares(centred, seen, self.structure)


def least_squares(centred: np.ndarray, seen: np.ndarray, structure: Structure) -> _Reduced:
    """Generalised least squares on each gene's observed values. `centred` has zeros in the gaps.

    In whitened coordinates a gap is one more free coefficient, so its direction is projected out.
    """
    root = np.linalg.cholesky(structure.information)
    whiten = np.hstack([structure.to_effects @ root, structure.to_residuals])
    size, white, gaps = len(root), centred @ whiten, np.sum(~seen, axis=1)
    gram = whiten @ whiten.T
    rank, slot = np.full(len(white), whiten.shape[1]), np.cumsum(gaps > 0) - 1
    kept = np.empty((slot[-1] + 1 if len(slot) else 0, size, size))
    for n_gaps in np.unique(gaps[gaps > 0]):
        alike = np.flatnonzero(gaps == n_gaps)
        for rows in np.array_split(alike, min(len(alike) * n_gaps * len(gram) // _BATCH_CELLS + 1, len(alike))):
            columns = np.nonzero(~seen[rows])[1].reshape(len(rows), n_gaps)
            values, vectors = np.linalg.eigh(gram[columns[:, :, None], columns[:, None, :]])
            real = values > 1e-10 * gram.diagonal().max()
            vectors *= (real / np.sqrt(np.where(real, values, 1.0)))[:, None, :]
            lost = vectors.mT @ whiten[columns]
            white[rows] -= (lost.mT @ (lost @ white[rows, :, None]))[..., 0]
            kept[slot[rows]] = np.eye(size) - lost[..., :size].mT @ lost[..., :size]
            rank[rows] -= real.sum(axis=1)

    explained = np.sum(white[:, :size] ** 2, axis=1)
    values, vectors = np.linalg.eigh(kept)
    real = values > 1e-7
    along = (vectors.mT @ white[gaps > 0, :size, None])[..., 0]
    explained[gaps > 0] = np.sum(real * along**2 / np.where(real, values, 1.0), axis=1)
    freedom = rank - size
    freedom[gaps > 0] += size - real.sum(axis=1)
    squares = np.maximum(np.einsum("ij,ij->i", white, white) - explained, 0.0) * (freedom > 0)
    kept = vectors * (values * real)[:, None, :] @ vectors.mT
    return _Reduced(squares, freedom, explained, white[:, :size] @ root.T, root @ kept @ root.T)
