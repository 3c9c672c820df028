"""Shrinking several strata's estimates of one number together. docs/sharing.md states the model.

A gene is unchanged, or changes in one stratum only, or is of a class in which each stratum changes with its own
probability (Wei, Tenzen and Ji, 2015). It has one size and sign, which its changes follow closely, loosely or not at
all. Errors have one common factor. Given all that the strata are independent, so no subset of them is ever listed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from gaga_bayes.glm.prior import Likelihoods
from gaga_bayes.numerics.latent_classes import by_changed, class_likelihoods

# A change is drawn from one of these normals, in the gene's units. None is near zero, where it would pass for none.
SIZES = np.array([1.3, 2, 3, 4.5, 7, 11, 20, 50])
CENTRES, WIDTHS = np.r_[SIZES, -SIZES], np.tile(SIZES * [0.2, 0.2, 0.2, 0.2, 0.22, 0.25, 0.35, 0.5], 2)
KINDS = ("equal", "similar", "unrelated")
_NEARLY_ALWAYS = 0.99
_LEARNED_CLASSES = 4
_REACH = 2.4  # Of the grid for the errors' common factor.
_CELLS = 3000  # Genes times strata times that grid's points, at a time.


def _kinds() -> np.ndarray:
    """A row for each kind, and sign and size of a gene: the probability of each normal, for a change in a stratum."""
    near = softmax(-0.5 * (np.log(SIZES / SIZES[:, None]) / 0.5) ** 2, axis=1)
    return np.vstack([np.eye(len(CENTRES)), np.kron(np.eye(2), near), np.kron(np.full((2, 2), 0.5), near)])


FOLLOWING = _kinds()


class Errors(NamedTuple):
    """(genes, strata). An estimate's error is `scale` times a t variable: `loading` times a common one, and its own."""

    effect: np.ndarray  # In each gene's units. It is NaN where the stratum says nothing of the gene.
    scale: np.ndarray
    df: np.ndarray
    loading: np.ndarray


class Terms(NamedTuple):
    """Of some genes, at each point of the factor's grid. Likelihoods are over ``exp(offset)``."""

    weight: np.ndarray  # (genes, points)
    null: np.ndarray  # (genes, points, strata)
    changed: np.ndarray  # (genes, points, strata, centres)
    offset: np.ndarray

    def of(self, strata: slice) -> "Terms":
        return self._replace(null=self.null[..., strata], changed=self.changed[:, :, strata])

    def given(self) -> tuple[np.ndarray, np.ndarray]:
        """For the kernels: with genes and points on one axis, and given each kind, sign and size."""
        null = np.ascontiguousarray(self.null).reshape(self.weight.size, -1)
        return null, (self.changed.reshape(-1, len(CENTRES)) @ FOLLOWING.T).reshape(*null.shape, len(FOLLOWING))

    def alone(self) -> tuple[np.ndarray, np.ndarray]:
        """The likelihood of no change, and that of none in any but each stratum, at each point and weighted."""
        none = self.weight * self.null.prod(axis=2)
        return none, none[..., None] / self.null


class ByStratum(NamedTuple):
    """Each gene's posterior. The last three are about the study's own strata, and those that say something of it."""

    sides: np.ndarray  # (genes, strata, 3, 2): for a change up and down, its probability, centre and scale.
    only: np.ndarray  # (genes, strata): the probability of a change there and in no other.
    none: np.ndarray
    every: np.ndarray


@dataclass(frozen=True, eq=False)
class StrataMixture:
    errors: Errors
    profiles: np.ndarray  # (classes, strata). The patterns are each class of each kind, then each stratum alone.
    n_own: int  # The strata after these are earlier studies.

    @cached_property
    def _grid(self) -> np.ndarray:
        squares = self.errors.loading**2
        if not squares.any():
            return np.zeros(1)
        step = np.clip(2 / np.sqrt(1 + np.quantile(np.sum(squares / (1 - squares), axis=1), 0.75)), 0.6, 1.5)
        return step * np.arange(-(half := np.ceil(_REACH / step)), half + 1)

    def _points(self, errors: Errors) -> tuple[np.ndarray, np.ndarray]:
        """Each gene's grid for the factor, and its weights.

        One point, however far out, is at the likeliest value under no change: so a coarse grid errs towards that.
        """
        (effect, scale, df, loading), grid = errors, self._grid
        if len(grid) == 1:
            return np.zeros((len(df), 1)), np.ones((len(df), 1))
        own, step, typical = 1 - loading**2, grid[1] - grid[0], np.median(df, axis=1, keepdims=True)
        likeliest = np.nansum(loading * effect / scale / own, axis=1) / (1 + np.sum(loading**2 / own, axis=1))
        steps = np.round(likeliest / step)
        beyond = np.copysign(np.maximum(np.abs(steps) * step, grid[-1] + step), likeliest)
        points = np.column_stack([np.tile(grid, (len(df), 1)), beyond]) + (likeliest - step * steps)[:, None]
        return points, softmax(-(typical + 1) / 2 * np.log1p(points**2 / typical), axis=1)

    def terms(self, genes: np.ndarray) -> Terms:
        effect, scale, df, loading = errors = Errors(*(part[genes] for part in self.errors))
        known, (points, weight) = ~np.isnan(effect), self._points(errors)
        left = np.where(known, effect, 0.0)[:, None] - points[..., None] * (loading * scale)[:, None]
        spread = ((scale**2 * (1 - loading**2))[..., None] + np.r_[0, WIDTHS**2]) * df[..., None]
        # These t densities take most of the time, and single precision halves it.
        logs = (left.astype(np.float32)[..., None] - np.r_[0, CENTRES].astype(np.float32)) ** 2
        logs = np.log(1 + logs / spread.astype(np.float32)[:, None], out=logs)
        logs *= (known * -(df + 1) / 2).astype(np.float32)[:, None, :, None]
        logs -= (known[..., None] * np.log(np.pi * spread) / 2).astype(np.float32)[:, None]
        top = logs.max(axis=1).max(axis=2)
        logs -= top[:, None, :, None]
        found = np.exp(np.maximum(logs, -85, out=logs), out=logs)
        offset = np.sum(top + known * (gammaln((df + 1) / 2) - gammaln(df / 2)), axis=1)
        return Terms(weight, found[..., 0].astype(float), found[..., 1:].astype(float), offset)

    def _blocks(self, genes: np.ndarray) -> Iterator[tuple[np.ndarray, Terms]]:
        cells = len(genes) * self.profiles.shape[1] * len(self._grid)
        return ((some, self.terms(some)) for some in np.array_split(genes, min(cells // _CELLS + 1, len(genes))))

    @cached_property
    def likelihoods(self) -> Likelihoods:
        n_genes, n_strata = self.errors.effect.shape
        null, offset = np.empty((2, n_genes))
        changed = np.empty((n_genes, len(self.profiles) * len(KINDS) + n_strata, len(SIZES)))
        for genes, terms in self._blocks(np.arange(n_genes)):
            (none, others), shape = terms.alone(), (len(genes), -1, 2, len(SIZES))
            classes = class_likelihoods(*terms.given(), self.profiles).reshape(*terms.weight.shape, -1)
            classes, only = terms.weight[:, None] @ classes, np.einsum("gws,gwsc->gsc", others, terms.changed)
            changed[genes] = np.hstack([classes.reshape(shape), only.reshape(shape)]).mean(axis=2)
            null[genes], offset[genes] = none.sum(axis=1), terms.offset
        top = np.maximum(null, changed.max(axis=(1, 2))) + 1e-300
        changed /= top[:, None, None]
        return Likelihoods(np.column_stack([null / top] * 2) + 1e-200, changed + 1e-200, offset + np.log(top))

    def _priors(self, genes: np.ndarray, terms: Terms, changed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights that take `terms` to the posterior `changed`: of (classes, FOLLOWING), and (strata, centres)."""
        table, n_strata = self.likelihoods, self.profiles.shape[1]
        prior = changed[genes] / table.changed[genes] * np.exp(terms.offset - table.offset[genes])[:, None, None]
        classes, alone = np.split(np.tile(prior / 2, 2), [-n_strata], axis=1)
        return classes.reshape(len(genes), len(self.profiles), -1), alone

    def by_stratum(self, changed: np.ndarray) -> ByStratum:
        """From each gene's posterior of (patterns, sizes)."""
        genes = np.arange(len(changed))
        parts = [self._by_stratum(some, terms, changed) for some, terms in self._blocks(genes)]
        return ByStratum(*map(np.concatenate, zip(*parts, strict=True)))

    def _by_stratum(self, genes: np.ndarray, terms: Terms, changed: np.ndarray) -> ByStratum:
        (classes, alone), (null, given) = self._priors(genes, terms, changed), terms.given()
        joint = class_likelihoods(null, given, self.profiles)
        joint *= (terms.weight[..., None, None] * classes[:, None]).reshape(joint.shape)
        slopes = by_changed(null, given, self.profiles, joint).reshape(-1, len(FOLLOWING)) @ FOLLOWING
        lonely = np.einsum("gws,gwsc->gsc", terms.alone()[1], terms.changed) * alone
        centres = np.einsum("gwsc,gwsc->gsc", slopes.reshape(terms.changed.shape), terms.changed) + lonely

        # A class too may give no change, or only one.
        own, known, p, classes = self._own(genes, terms, classes)
        (unchanged, others), never = own.alone(), np.prod(1 - p, axis=2)
        once = ((never[..., None] * p / (1 - p)).mT[:, None] @ (classes @ FOLLOWING)) * own.changed
        only = known * lonely[:, : self.n_own].sum(axis=2)
        none = 1 - changed[genes].sum(axis=(1, 2)) + lonely.sum(axis=(1, 2)) - only.sum(axis=1)
        none += np.einsum("gw,gk,gwk->g", unchanged, never, classes.sum(axis=3))
        every = _of_subset(own, p, classes, known) + only.sum(axis=1) * (known.sum(axis=1) == 1)
        only += np.einsum("gws,gws->gs", others, once.sum(axis=3))
        return ByStratum(_sides(centres, Errors(*(part[genes] for part in self.errors))), only, none, every)

    def _own(
        self, genes: np.ndarray, terms: Terms, classes: np.ndarray
    ) -> tuple[Terms, np.ndarray, np.ndarray, np.ndarray]:
        """The own strata's terms, which of them know each gene, and their profiles (genes, classes, strata).

        Last are the weights of the classes at each point of the grid, with the earlier studies summed out.
        """
        own, earlier = slice(self.n_own), slice(self.n_own, None)
        known, shape = ~np.isnan(self.errors.effect[genes, own]), (*terms.weight.shape, *classes.shape[1:])
        of_earlier = class_likelihoods(*terms.of(earlier).given(), self.profiles[:, earlier].copy()).reshape(shape)
        return terms.of(own), known, self.profiles[:, own] * known[:, None], classes[:, None] * of_earlier

    def probability(self, genes: np.ndarray, subsets: np.ndarray, changed: np.ndarray) -> np.ndarray:
        """Of a change in just these strata, two or more. `subsets` are (choices, all genes, own strata)."""
        found = np.zeros(subsets.shape[:2])
        for some, terms in self._blocks(genes) if len(genes) else ():
            own, _, p, classes = self._own(some, terms, self._priors(some, terms, changed)[0])
            found[:, some] = [_of_subset(own, p, classes, subset[some]) for subset in subsets]
        return found


def _of_subset(terms: Terms, profiles: np.ndarray, classes: np.ndarray, subset: np.ndarray) -> np.ndarray:
    """The posterior probability that a gene is of a class, and changes in just these strata."""
    prior = np.prod(np.where(subset[:, None], profiles, 1 - profiles), axis=2)
    chosen = terms._replace(changed=np.where(subset[:, None, :, None], terms.changed, terms.null[..., None]))
    found = class_likelihoods(*chosen.given(), np.ones((1, subset.shape[1]))).reshape(*terms.weight.shape, -1)
    return np.einsum("gw,gk,gwk->g", terms.weight, prior, (classes @ found[..., None])[..., 0])


def _sides(centres: np.ndarray, errors: Errors) -> np.ndarray:
    """The normals of each sign, updated by a stratum's own estimate, as one t with their mean and variance."""
    effect, scale = errors.effect[..., None], errors.scale[..., None]
    kept = WIDTHS**2 / (WIDTHS**2 + scale**2)
    weight, centre, variance = (
        part.reshape(*centres.shape[:2], 2, -1)
        for part in (centres + 1e-100, CENTRES + kept * (effect - CENTRES), kept * scale**2)
    )
    mean = np.average(centre, -1, weight, keepdims=True)
    spread = np.sqrt(np.average(variance + (centre - mean) ** 2, -1, weight))
    return np.stack([weight.sum(axis=-1), mean[..., 0], spread], axis=2)


def profiles_of(errors: Errors, expressed: np.ndarray) -> np.ndarray:
    """Every stratum, half of them, or a few; and the classes that EM finds when it leaves the sizes aside."""
    n_strata = errors.effect.shape[1]
    fixed = np.outer([_NEARLY_ALWAYS, 0.5, *[max(2 / n_strata, 0.1)] * (n_strata > 5)], np.ones(n_strata))
    if n_strata < 3:
        return fixed[:1]
    ratio, df = np.nan_to_num(errors.effect / errors.scale)[expressed] ** 2, errors.df[expressed]
    wider = 1 + 16 / errors.scale[expressed] ** 2 * ~np.isnan(errors.effect[expressed])
    factors = np.minimum((df + 1) / 2 * np.log((df + ratio) / (df + ratio / wider)) - np.log(wider) / 2, 10)
    factors = np.exp(factors[np.argsort(-np.maximum(factors, 0).sum(axis=1))[: min(len(factors) // 5 + 1, 2000)]])
    found = np.random.default_rng(0).uniform(0.2, 0.8, (min(n_strata - 2, _LEARNED_CLASSES), n_strata))
    held = np.vstack([np.zeros(n_strata), fixed])
    shares = np.ones(len(held) + len(found))
    for _ in range(40):
        p = np.vstack([held, found])
        mixed = 1 + p * (factors[:, None] - 1)
        members = softmax(np.log(shares) + np.log(mixed).sum(axis=2), axis=1)
        shares = members.sum(axis=0) + 1
        found = ((np.einsum("gk,gks->ks", members, p * factors[:, None] / mixed) + 0.5) / shares[:, None])[len(held) :]
    return np.vstack([fixed, np.clip(found, 1 - _NEARLY_ALWAYS, _NEARLY_ALWAYS)])
