"""A gene's group effects under one pattern: their marginal likelihood and posterior, for each scale of the prior."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_expit, logsumexp

from gaga_bayes.families.format_1.kernels import precision_average

_TOGETHER = 0.05  # The chance that the samples of a group miss a gene as one.
SHARED = ("information", "lean", "slope", "typical_variance")  # The fields of `Summaries` that are not by gene.
NODES = np.linspace(-4.5, 4.5, 37)  # For the mean of a block with no values, in standard deviations.
_LOG_NODE_WEIGHTS = -(NODES**2) / 2 - logsumexp(-(NODES**2) / 2)


def log_absence(odds: np.ndarray, n_samples: np.ndarray) -> np.ndarray:
    """The log probability that all of a group's samples miss a gene. It is 0 where `n_samples` is."""
    one = log_expit(odds)
    return np.where(n_samples > 0, np.logaddexp(np.log(_TOGETHER) + one, np.log1p(-_TOGETHER) + n_samples * one), 0.0)


def contrast_basis(n_groups: int) -> np.ndarray:
    """(groups, groups - 1): orthonormal columns that sum to zero. The groups' effects are this times theta."""
    from scipy.linalg import helmert

    return helmert(n_groups).T


class Summaries(NamedTuple):
    """With I = ``information[kind] / inflation``, a gene's precision p and effects theta have prior times likelihood

        p^(shape - 1) exp(-p (rate - theta' score + theta' I theta / 2))

    before the prior on theta. `variance` is its estimate of 1 / p from residuals, and `level` its mean log.
    By group, `observed` counts its values, `absent` counts the samples of a group that has none, and `odds` are the
    log odds of a gap at its level; those fall by `slope` for each unit of log.
    """

    shape: np.ndarray
    rate: np.ndarray
    score: np.ndarray
    kind: np.ndarray
    inflation: np.ndarray
    variance: np.ndarray
    level: np.ndarray
    observed: np.ndarray
    absent: np.ndarray
    odds: np.ndarray
    information: np.ndarray
    lean: np.ndarray
    slope: np.ndarray
    typical_variance: np.ndarray

    def rows(self, genes: np.ndarray) -> "Summaries":
        return self._replace(**{name: getattr(self, name)[genes] for name in self._fields if name not in SHARED})

    @property
    def stretch(self) -> np.ndarray:
        """The factor on the scales of a gene's effects: genes that vary more within groups also change more."""
        return (self.variance / self.typical_variance) ** 0.25

    @property
    def from_level(self) -> np.ndarray:
        """(genes, groups, theta): what each group's mean log adds to the gene's level."""
        contrasts = contrast_basis(self.observed.shape[1])
        return contrasts - (self.observed @ contrasts / self.observed.sum(axis=1, keepdims=True))[:, None]

    def null_evidence(self) -> np.ndarray:
        """The log marginal likelihood of theta = 0, less a constant for each gene."""
        return -self.shape * np.log(self.rate)


def pattern_prior(pattern: np.ndarray, lean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """T and m such that, at scale t, theta = t T (m + standard normals).

    With no lean, each block has its own normal effect and two blocks differ with a standard deviation of t.
    """
    blocks = contrast_basis(len(pattern)).T @ np.eye(pattern.max() + 1)[pattern]
    loading = blocks @ contrast_basis(blocks.shape[1]) / np.sqrt(2)
    centre = np.linalg.lstsq(loading, lean / np.sqrt(2))[0]
    return loading / np.sqrt(1 + np.mean(centre**2)), centre


class Conditional(NamedTuple):
    """Given the scale, the precision is near Ga(`shape`, `shape` / `precision`), both (genes, scales).

    At that mean the axes are independent normals, (genes, scales, axes), which owe `share` of their precision to data.
    """

    shape: np.ndarray
    precision: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    share: np.ndarray


class Effects:
    """The genes under one pattern, along axes on which both the prior and the likelihood are independent.

    theta = ``directions @ u``. `scales` is one row for all genes, or a row for each.
    """

    def __init__(self, genes: Summaries, pattern: np.ndarray, scales: np.ndarray) -> None:
        self.genes, self.pattern, self.scales = genes, pattern, scales
        loading, centre = pattern_prior(pattern, genes.lean)
        kinds, kind = np.unique(genes.kind, return_inverse=True)
        values, vectors = np.linalg.eigh(loading.T @ genes.information[kinds] @ loading)
        self.directions, self.lean = (loading @ vectors)[kind], (centre @ vectors)[kind]
        self.information = np.where(values > 1e-9, values, 0.0)[kind] / genes.inflation[:, None]
        score = np.einsum("gi,gia->ga", genes.score, self.directions)
        self.estimate = np.divide(score, self.information, out=np.zeros(score.shape), where=self.information > 0)
        self.rate = np.maximum(genes.rate - 0.5 * np.sum(score * self.estimate, axis=1), 1e-14 * genes.rate)

    def evidence(self, stretch: np.ndarray) -> np.ndarray:
        """(genes, scales): the log marginal likelihood of the observed values, with the constant of the null's."""
        axes = np.stack([self.information, self.estimate, self.lean], axis=-1)
        average = precision_average(self.genes.shape, self.rate, axes, stretch, self.scales)
        return average - (self.genes.shape * np.log(self.rate))[:, None]

    @cached_property
    def conditional(self) -> Conditional:
        scale = (self.scales * self.genes.stretch[:, None])[..., None]
        information, centre = self.information[:, None], scale * self.lean[:, None]
        distance = self.estimate[:, None] - centre
        precision = (self.genes.shape / self.rate)[:, None]
        for _ in range(4):
            left = 1 / (1 + precision[..., None] * information * scale**2)
            shape = self.genes.shape[:, None] - 0.5 * np.sum(1 - left, axis=-1)
            precision = shape / (self.rate[:, None] + 0.5 * np.sum(information * (distance * left) ** 2, axis=-1))
        left = 1 / (1 + precision[..., None] * information * scale**2)
        return Conditional(shape, precision, centre + (1 - left) * distance, left * scale**2, 1 - left)

    def loading(self, combination: np.ndarray) -> np.ndarray:
        """(genes, 1, axes): the axes' weights in a linear function of theta, which may differ by gene."""
        return (combination[..., None, :] @ self.directions).reshape(len(self.directions), 1, -1)

    def moments(self, loading: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """That function's mean and variance, (genes, scales), given the observed values."""
        given = self.conditional
        return np.sum(loading * given.mean, axis=-1), np.sum(loading**2 * given.variance, axis=-1)

    def block_nodes(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For one block of each gene: the loading of its mean, and at each of that mean's `NODES` a log weight.

        The weights, (genes, scales, nodes), sum to the probability that the block's absent groups are absent.
        """
        genes, inside = self.genes, self.pattern == block[:, None]
        loading = self.loading(genes.from_level[np.arange(len(block)), inside.argmax(axis=1)])
        mean, variance = self.moments(loading)
        fall = genes.slope * (mean[..., None] + np.sqrt(variance)[..., None] * NODES)
        weights = np.tile(_LOG_NODE_WEIGHTS, (*mean.shape, 1))
        for odds, absent in zip(genes.odds.T, (genes.absent * inside).T, strict=True):
            rows = absent > 0
            weights[rows] += log_absence(odds[rows, None, None] - fall[rows], absent[rows, None, None])
        return loading, weights


def absence_evidence(genes: Summaries, pattern: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """(genes, scales): the log of the chance of a gene's absent groups, over their chance under the null.

    Blocks are taken as independent, which is exact when one block holds all the absent groups.
    """
    total = np.zeros((len(genes.shape), len(scales)))
    for block in range(pattern.max() + 1):
        rows = np.flatnonzero(genes.absent[:, pattern == block].any(axis=1))
        for part in np.array_split(rows, len(rows) // 5000 + 1) if len(rows) else ():
            weights = Effects(genes.rows(part), pattern, scales).block_nodes(np.full(len(part), block))[1]
            total[part] += logsumexp(weights, axis=-1)
    gapped = genes.absent.any(axis=1)
    total[gapped] -= log_absence(genes.odds[gapped], genes.absent[gapped]).sum(axis=1, keepdims=True)
    return total
