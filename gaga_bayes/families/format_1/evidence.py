"""Each gene's likelihood under every pattern and scale."""

import math
from typing import NamedTuple

import numpy as np

from gaga_bayes.families.format_1.effects import Effects, Summaries, absence_evidence

_NULL_WIDTH = 0.08 * math.log(2)


class Evidence(NamedTuple):
    """Likelihoods over exp(`offset`): of no effect, of effects too small to count, and (genes, patterns, scales)."""

    exact: np.ndarray
    wide: np.ndarray
    changed: np.ndarray
    offset: np.ndarray


def weigh(genes: Summaries, patterns: np.ndarray, scales: np.ndarray) -> Evidence:
    """`patterns` leaves out the null. The offset is relative to the likelihood of no effect."""
    exact, stretch = genes.null_evidence(), genes.stretch
    level = genes._replace(lean=np.zeros_like(genes.lean))
    wide = Effects(level, np.arange(patterns.shape[1]), np.array([_NULL_WIDTH])).evidence(np.ones(len(exact)))[:, 0]
    changed = np.empty((len(exact), len(patterns), len(scales)))
    for h, pattern in enumerate(patterns):
        changed[:, h] = Effects(genes, pattern, scales).evidence(stretch) + absence_evidence(genes, pattern, scales)
    top = np.maximum(np.maximum(exact, wide), changed.max(axis=(1, 2)))
    changed -= top[:, None, None]
    np.exp(np.maximum(changed, -500, out=changed), out=changed)
    return Evidence(np.exp(np.maximum(exact - top, -500)), np.exp(np.maximum(wide - top, -500)), changed, top - exact)
