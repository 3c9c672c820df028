"""Which pattern a changed gene follows, when the fitted patterns are only some of those that there are.

Twelve groups have four million patterns, nearly all of them absurd for any one gene. So each gene weighs a short
list: its closest pattern for each number of blocks, and the patterns that are commonest among the other genes. The
likelihoods are the model's own. The prior is a Dirichlet process: a pattern counts as often as other genes follow
it, on top of a base that is uniform in the number of blocks, and then among the patterns with that number.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from gaga_bayes.design.patterns import Design, canonical_rows, log_pattern_counts
from gaga_bayes.posterior.pairs import Pair

_MOST_BLOCKS = 12  # Beyond this, only "all different" is tried.
_COMMONEST = 12
_LEAST_CHANGE = 0.01  # A gene less likely than this to differ is weighed only if it is asked about.
_ROUNDS = 5
_CHUNK_CELLS = 2_000_000


@runtime_checkable
class WeighsPatterns(Protocol):
    def pattern_evidence(self, vector: np.ndarray, genes: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """The log likelihood of each of these genes under its own pattern, listed or not."""

    def group_logs(self) -> tuple[np.ndarray, np.ndarray]:
        """Each (genes, groups): the number of values, and the log of their mean."""


class Assigned(NamedTuple):
    """The fitted patterns followed by any others that were found; each gene's place among them, and its probability."""

    design: Design
    index: np.ndarray  # type: ignore[assignment]
    probability: np.ndarray


class ListedPatterns:
    """The fitted patterns, taken to be all that there are."""

    def __init__(self, design: Design, probabilities: np.ndarray) -> None:
        self.design, self.probabilities = design, probabilities

    def assign(self, call: np.ndarray, changed: np.ndarray, pair: Pair | None = None) -> Assigned:
        """A called gene's most probable pattern of those that split the pair, or any groups; another's, of the rest.

        `changed` says which genes are called when all the groups are compared.
        """
        splits = np.arange(len(self.design.patterns)) > 0 if pair is None else self.design.splits(*pair)
        index = np.where(call[:, None] == splits, self.probabilities, -1.0).argmax(axis=1)
        return Assigned(self.design, index, self.probabilities[np.arange(len(index)), index])

    def probability(self, pattern: np.ndarray) -> np.ndarray | None:
        """Each gene's probability of one pattern other than the null; None if the fit rules it out."""
        listed = (self.design.patterns == pattern).all(axis=1)
        return self.probabilities[:, listed.argmax()] if listed.any() else None


class AnyPattern(ListedPatterns):
    """The fit says whether a gene changes, and this says how."""

    def __init__(self, design: Design, probabilities: np.ndarray, family: WeighsPatterns, vector: np.ndarray) -> None:
        super().__init__(design, probabilities)
        self.family, self.vector, self.groups = family, vector, family.group_logs()
        self.changed = probabilities[:, 1:].sum(axis=1)
        # Each gene's best change and its probability given any; the null stands for a gene that is yet to be weighed.
        self.best = np.zeros((len(probabilities), len(design.levels)), dtype=np.int16)
        self.sure = np.zeros(len(probabilities))
        self.followers, self.common = pd.Series(dtype=float), self.best[:0]
        if len(genes := np.flatnonzero(self.changed > _LEAST_CHANGE)):
            lists = self._shortlists(genes)
            for step in range(_ROUNDS):
                self.best[genes], self.sure[genes] = lists.choose(self._posterior(lists), lists.patterns.any(axis=2))
                self._count(genes)
                if step == 0:
                    lists = self._with(lists, list(self.common))

    def assign(self, call: np.ndarray, changed: np.ndarray, pair: Pair | None = None) -> Assigned:
        wanted = call if pair is None else call | changed
        best, probability = self.best * wanted[:, None], np.where(wanted, self.changed * self.sure, 1 - self.changed)
        again = wanted & ~best.any(axis=1)
        if pair is not None:
            again |= (best[:, pair[0]] != best[:, pair[1]]) != call
        if len(genes := np.flatnonzero(again)):
            lists = self._shortlists(genes)
            allowed = lists.patterns.any(axis=2)
            if pair is not None:
                lists = self._with(lists, _moves(lists.choose(self._posterior(lists), allowed)[0], pair))
                allowed = (lists.patterns[..., pair[0]] != lists.patterns[..., pair[1]]) == call[genes, None]
            best[genes], sure = lists.choose(self._posterior(lists), allowed)
            probability[genes] = np.where(best[genes].any(axis=1), self.changed[genes] * sure, 1 - self.changed[genes])
        listed = {row: k for k, row in enumerate(map(tuple, self.design.patterns.tolist()))}
        _, first, index = np.unique(_keys(best), return_index=True, return_inverse=True)
        places = np.array([listed.setdefault(row, len(listed)) for row in map(tuple, best[first].tolist())])
        return Assigned(Design(self.design.levels, np.array(list(listed))), places[index], probability)

    def probability(self, pattern: np.ndarray) -> np.ndarray:
        found = np.zeros(len(self.changed))
        if len(genes := np.flatnonzero(self.changed > _LEAST_CHANGE)):
            lists = self._with(self._shortlists(genes), [pattern])
            found[genes] = np.sum(np.exp(self._posterior(lists)) * (lists.patterns == pattern).all(axis=2), axis=1)
        return found * self.changed

    def _count(self, genes: np.ndarray) -> None:
        keys, first, index = np.unique(_keys(self.best[genes]), return_index=True, return_inverse=True)
        followers = np.bincount(index, self.changed[genes])
        commonest = np.argsort(-followers, kind="stable")[:_COMMONEST]
        self.followers = pd.Series(followers, index=keys)
        self.common = self.best[genes[first[commonest[followers[commonest] > 1]]]]

    def _shortlists(self, genes: np.ndarray) -> "_Shortlists":
        counts, logs = (values[genes] for values in self.groups)
        n_groups = counts.shape[1]
        pieces = np.array_split(np.arange(len(genes)), min(1 + counts.size * n_groups // _CHUNK_CELLS, len(genes)))
        closest = np.concatenate([_closest(counts[at], logs[at]) for at in pieces], axis=1)
        empty = _Shortlists(genes, np.zeros((len(genes), 0, n_groups), dtype=np.int16), np.zeros((len(genes), 0)))
        return self._with(empty, [*closest, np.arange(n_groups), *self.common])

    def _with(self, lists: "_Shortlists", candidates: Sequence[np.ndarray]) -> "_Shortlists":
        """Each candidate is a pattern, or one for each gene. A pattern that a gene already has counts once."""
        genes, patterns, evidence = lists
        for candidate in candidates:
            blocks = canonical_rows(np.broadcast_to(candidate, patterns.shape[::2])).astype(np.int16)
            again = (patterns == blocks[:, None]).all(axis=2).any(axis=1)
            found = np.where(again, -np.inf, self.family.pattern_evidence(self.vector, genes, blocks))
            patterns, evidence = np.concatenate([patterns, blocks[:, None]], axis=1), np.column_stack([evidence, found])
        return _Shortlists(genes, patterns, evidence)

    def _posterior(self, lists: "_Shortlists") -> np.ndarray:
        """(genes, candidates): log probabilities, given that some groups differ. The null counts as all the rest."""
        n_groups, keys = lists.patterns.shape[2], _keys(lists.patterns)
        others = self.followers.reindex(keys.ravel(), fill_value=0.0).to_numpy().reshape(keys.shape)
        others = others - (keys == _keys(self.best[lists.genes])[:, None]) * self.changed[lists.genes, None]
        # The base weighs as many genes as there are distinct patterns.
        base = np.log((1 + len(self.followers)) / (n_groups - 1)) - log_pattern_counts(n_groups)
        with np.errstate(divide="ignore"):
            prior = np.logaddexp(np.log(np.maximum(others, 0.0)), base[lists.patterns.max(axis=2)])
        differ = lists.patterns.any(axis=2)
        logs = lists.evidence + np.where(differ, prior, np.log1p(self.followers.sum()))
        return logs - np.logaddexp.reduce(np.where(differ, logs, -np.inf), axis=1, keepdims=True)


class _Shortlists(NamedTuple):
    genes: np.ndarray
    patterns: np.ndarray  # (genes, candidates, groups)
    evidence: np.ndarray  # (genes, candidates): the log likelihood

    def choose(self, posterior: np.ndarray, allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each gene's best allowed pattern, and its probability."""
        chosen = np.arange(len(self.genes)), np.where(allowed, posterior, -np.inf).argmax(axis=1)
        return self.patterns[chosen], np.exp(np.minimum(posterior[chosen], 0.0))


def _keys(patterns: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each pattern along the last axis."""
    weights = np.random.default_rng(0).integers(2**63, size=patterns.shape[-1], dtype=np.uint64)
    return patterns.astype(np.uint64) @ weights


def _closest(counts: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """(numbers of blocks, genes, groups): the patterns of 2, 3, ... blocks with the least squares within blocks.

    Such blocks are runs of the groups in order of their means, so dynamic programming finds them (Fisher's method).
    """
    n_genes, n_groups = counts.shape
    logs = np.where(counts > 0, logs - np.sum(counts * logs, 1, keepdims=True) / counts.sum(1, keepdims=True), 0.0)
    order = np.argsort(logs, axis=1, kind="stable")
    n, x = (np.take_along_axis(values, order, axis=1) for values in (counts, logs))
    size, total = (np.pad(np.cumsum(values, axis=1), ((0, 0), (1, 0))) for values in (n, n * x))
    size, total = (values[:, None, :] - values[:, :, None] for values in (size, total))
    # gain[gene, i, j] is the sum of squares that a block of the groups i to j - 1 explains.
    gain = np.where(np.triu(np.ones((n_groups + 1,) * 2, dtype=bool), 1), total**2 / np.maximum(size, 1), -np.inf)
    best, starts, found = gain[:, 0], [], []
    for _ in range(min(n_groups - 1, _MOST_BLOCKS) - 1):
        joined = best[:, :, None] + gain
        best = joined.max(axis=1)
        starts.append(joined.argmax(axis=1))
        blocks, cut = np.zeros(counts.shape, dtype=np.int16), np.full(n_genes, n_groups)
        for start in reversed(starts):
            cut = start[np.arange(n_genes), cut]
            blocks += np.arange(n_groups) >= cut[:, None]
        found.append(np.take_along_axis(blocks, np.argsort(order, axis=1), axis=1))
    return np.array(found)


def _moves(patterns: np.ndarray, pair: Pair) -> list[np.ndarray]:
    """Each gene's pattern with one of the pair moved to the other's block, or to a block of its own."""
    moved = []
    for group, other in (pair, pair[::-1]):
        for block in (patterns[:, other], patterns.shape[1]):
            moved.append(patterns.copy())
            moved[-1][:, group] = block
    return moved
