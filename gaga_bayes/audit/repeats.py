"""Samples that are not independent: technical replicates, repeated measures and batches that the model is not told of.

If a share rho of the noise is common to each block of samples, the true variance of the tested numbers is some
multiple of what the model takes it to be. Above one that gives false calls; below one it costs true ones.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gaga_bayes.audit.samples import FEWEST_ROWS, Plan, residuals
from gaga_bayes.data.wording import listing, quote, spelled
from gaga_bayes.design.study import orthonormal
from gaga_bayes.findings import Finding, Gravity

_MOST_SAMPLES = 2000  # The work grows with their square.
_LEAST_SHARE = 0.2  # Real samples share less than this by the accident of any label.
_SMALL_BLOCK = 5
_HARMFUL = 1.25
_SHUFFLES = 200
_CLOSE = 0.25  # Of the usual squared distance.
_VERY_CLOSE = 0.05
_MOST_FIXED = 3  # A column with no more levels is better as a fixed term.


class _Noise:
    """The residuals' covariance between the samples, with the features on one scale."""

    def __init__(self, logs: np.ndarray, plan: Plan) -> None:
        basis = plan.basis
        if plan.blocks is not None:  # The random effect covers all that its blocks have in common.
            basis = orthonormal(np.hstack([basis, np.eye(plan.blocks.max() + 1)[plan.blocks]]))
        self.plan, left = plan, residuals(logs, basis)
        variance = np.mean(left**2, axis=1, keepdims=True)
        left /= np.sqrt(variance + np.median(variance) + 1e-300)
        seen = np.isfinite(logs).astype(float)
        self.shared = seen.T @ seen
        self.gram = left.T @ left / np.maximum(self.shared, 1)
        self.projector = np.eye(len(seen.T)) - basis @ basis.T

    def _moments(self, blocks: np.ndarray) -> tuple[float, float, float]:
        """The variance that a block's samples share, the rest, and how much the design can tell of the first."""
        members = np.eye(blocks.max() + 1)[blocks]
        overlap = members.T @ self.projector @ members
        freedom, total, first = np.trace(self.projector), np.trace(self.gram), np.trace(overlap)
        if (information := np.sum(overlap**2) - first**2 / freedom) < 1e-6:
            return 0.0, 1.0, 0.0
        common = max((self.within(blocks) - total * first / freedom) / information, 0.0)
        return common, max((total - common * first) / freedom, 1e-12), information

    def share(self, blocks: np.ndarray) -> float:
        """Rho, by the method of moments; 0 if the design leaves nothing from which to tell."""
        common, own, _ = self._moments(blocks)
        return common / (common + own)

    def explained(self, blocks: np.ndarray) -> float:
        """The sum of squares that the blocks account for in the covariance."""
        common, _, information = self._moments(blocks)
        return common**2 * information

    def within(self, blocks: np.ndarray) -> float:
        return float(self.gram[blocks[:, None] == blocks].sum())

    def inflation(self, blocks: np.ndarray) -> float:
        members, rho = np.eye(blocks.max() + 1)[blocks], self.share(blocks)
        tested = np.sum((members.T @ self.plan.tested) ** 2) / self.plan.tested.shape[1]
        left = np.sum((self.projector @ members) * members) / np.trace(self.projector)
        return float((rho * tested + 1 - rho + 1e-9) / (rho * left + 1 - rho + 1e-9))

    def beyond_chance(self, blocks: np.ndarray) -> bool:
        """Whether shuffling the blocks within the compared classes all but never makes them more alike."""
        rng, cells = np.random.default_rng(0), self.plan.cells
        order, shuffled, observed = np.argsort(cells, kind="stable"), blocks.copy(), self.within(blocks)
        more = 0
        for _ in range(_SHUFFLES):
            shuffled[order] = blocks[np.lexsort((rng.random(len(cells)), cells))]
            more += self.within(shuffled) > observed * (1 + 1e-9)
        return more <= 0.01 * _SHUFFLES

    def closeness(self) -> np.ndarray:
        """Each pair's squared distance, over that which is usual for the two. Infinite across the strata."""

        def between(matrix: np.ndarray) -> np.ndarray:
            return np.diag(matrix)[:, None] + np.diag(matrix) - 2 * matrix

        cells, expected = self.plan.strata, between(self.projector)
        judged = (cells[:, None] == cells) & (expected > 1) & (self.shared >= FEWEST_ROWS)
        ratio = np.full(judged.shape, np.inf)
        if not judged.any():
            return ratio
        squares = between(self.gram) / np.maximum(expected, 1)
        overall = np.median(squares[judged])
        for cell in np.unique(cells):
            # A quiet class is no sign, nor are two samples beside a noisy third.
            if (own := judged & (cells == cell)).any():
                ratio[own] = squares[own] / max(min(overall, np.median(squares[own])), 1e-300)
        return np.where(np.isfinite(ratio) & (overall > 1e-12), ratio, np.inf)


def repeats(logs: np.ndarray, plan: Plan, sheet: pd.DataFrame) -> list[Finding]:
    if len(logs) < FEWEST_ROWS or len(plan.names) > _MOST_SAMPLES:
        return []
    noise = _Noise(logs, plan)
    if np.trace(noise.projector) < 1.5:
        return []
    suspects = [(name, blocks) for name, blocks in _blockings(sheet, plan) if _counts(noise, blocks)]
    # One is enough: the others are looked at again once it is in the formula.
    suspects.sort(key=lambda s: (noise.inflation(s[1]) < _HARMFUL, -round(noise.explained(s[1]), 9)))
    for column, blocks in suspects:
        inflation = noise.inflation(blocks)
        if max(inflation, 1 / inflation) >= _HARMFUL and noise.beyond_chance(blocks):
            return [_by_column(column, blocks, noise.share(blocks), inflation, plan)]
    explained = [blocks for _, blocks in suspects]
    return _unexplained(noise, explained if plan.blocks is None else [plan.blocks, *explained])


def _counts(noise: _Noise, blocks: np.ndarray) -> bool:
    """Small blocks are subjects, and a little in common is enough. Large ones may be any trait."""
    return noise.share(blocks) >= _LEAST_SHARE / (2 if len(blocks) <= _SMALL_BLOCK * (blocks.max() + 1) else 1)


def _blockings(sheet: pd.DataFrame, plan: Plan) -> Iterator[tuple[str, np.ndarray]]:
    """Names come before numbers, as a subject's age makes the same blocks as the subject does."""
    codes = {column: pd.factorize(sheet[column])[0] for column in sheet.columns if column not in plan.columns}
    usable = [column for column, blocks in codes.items() if blocks.min() >= 0 and 0 < blocks.max() < len(blocks) - 1]
    for column in sorted(usable, key=lambda name: pd.to_numeric(sheet[name], errors="coerce").notna().all()):
        yield str(column), codes[column]


def _by_column(column: str, blocks: np.ndarray, share: float, inflation: float, plan: Plan) -> Finding:
    first = [name for name, block in zip(plan.names, blocks, strict=True) if block == np.bincount(blocks).argmax()]
    said = (
        f"Samples with the same {quote(column)}, such as {listing(first, 3)}, have {share:.0%} of their noise in "
        "common, as technical replicates, repeated samples or batches do."
    )
    members = np.eye(blocks.max() + 1)[blocks]
    crossed = orthonormal(np.hstack([plan.basis, members])).shape[1] == plan.basis.shape[1] + blocks.max()
    fixed = crossed and (blocks.max() < _MOST_FIXED or plan.blocks is not None)
    term = f"C({spelled(column)})" if fixed else f"(1 | {spelled(column)})"
    advice = f'Use --formula "{plan.formula} + {term}".'
    if plan.blocks is not None and not fixed:
        advice = f"If it is the larger unit, make {term} the random effect of --formula; else average its samples."
    if inflation > 1:
        harm = f"The model takes them for independent, and so overrates its evidence {inflation:.1f} times"
        return Finding(f"{said} {harm}: many calls may be false. {advice}", "repeats", Gravity.WRONG, first)
    return Finding(
        f"{said} The model counts that as noise, which costs calls. {advice}", "repeats", Gravity.WEAK, first
    )


def _unexplained(noise: _Noise, explained: list[np.ndarray]) -> list[Finding]:
    """Samples that are far closer to each other than to the rest, for no reason that the sheet gives."""
    plan, closeness = noise.plan, noise.closeness()
    for blocks in explained:
        closeness[blocks[:, None] == blocks] = np.inf
    if not (close := closeness < _CLOSE).any():
        return []
    from scipy.sparse.csgraph import connected_components

    blocks = connected_components(close, directed=False)[1]
    harmful = noise.inflation(blocks) >= _HARMFUL
    if not harmful:
        blocks = connected_components(closeness < _VERY_CLOSE, directed=False)[1]
    sets = [np.array(plan.names)[blocks == block].tolist() for block in np.flatnonzero(np.bincount(blocks) > 1)]
    if not sets:
        return []
    shown = "; ".join(listing(names, 4) for names in sets[:4]) + (f"; {len(sets) - 4} more sets" if sets[4:] else "")
    return [
        Finding(
            f"Some samples are far more alike than the other replicates: {shown}. If each set is from one source, as "
            f"technical replicates are, {'many calls may be false' if harmful else 'it counts more than once'}. Name "
            "the source of every sample in a column of the sample sheet, and use "
            f'--formula "{plan.formula} + (1 | source)".',
            "repeats",
            Gravity.WRONG if harmful else Gravity.DOUBT,
            [name for names in sets for name in names],
        )
    ]
