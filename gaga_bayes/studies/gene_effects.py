"""Each gene's log values as its effects in a test, and its residuals."""

import numpy as np

from gaga_bayes.analysis.record import Record
from gaga_bayes.checks.samples import residuals
from gaga_bayes.data.matrix import row_chunks
from gaga_bayes.data.normalize import row_means
from gaga_bayes.design.questions import group_question
from gaga_bayes.errors import InputError
from gaga_bayes.posterior.values import ScaledValues, median_offsets

_MOST_RESIDUALS = 200  # More would tell little more of a variance.


def gene_coordinates(
    record: Record, test: str | None, pair: tuple[int, int] | None
) -> tuple[np.ndarray, int, np.ndarray]:
    """For the fitted genes: (genes, effects + residuals), the number of effects, and the mean levels.

    The test is of the groups, or of a `pair` of them, unless one is named. The samples have the fit's offsets and
    weights. A missing value is taken to show no change.
    """
    data, study = record.data, record.study
    tested = (record.family.options.ask(study, test) if test else group_question(study, data.group)).contrast.rows
    if pair is not None:
        tested = np.diff(np.eye(len(data.levels))[list(pair), 1:], axis=0) @ tested
    layout, weights = study.layout, record.per_sample("sample_weights")
    null = _span(_without(layout.basis, _span(tested.T / np.linalg.norm(tested, axis=1))))
    roots = np.sqrt(np.ones(len(data.codes)) if weights is None else weights)[:, None]
    blocks = [_span(roots * term.matrix) for term in reversed(layout.random)]
    effects, noise = _axes(roots * layout.basis, roots * null, roots * tested.T, blocks)

    offsets = record.per_sample("sample_log2_offsets")
    values, coordinates, levels = ScaledValues(data, median_offsets(data) if offsets is None else offsets), [], []
    for rows, block in row_chunks(data.given):
        logs = values.stabilized(rows, block)[data.usable[rows]]
        coordinates.append(residuals(logs, null) @ (roots * np.hstack([effects, noise])))
        levels.append(row_means(logs)[:, 0])
    return np.concatenate(coordinates), effects.shape[1], np.concatenate(levels)


def _axes(
    design: np.ndarray, null: np.ndarray, tested: np.ndarray, random: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal columns for the effects and for the residuals.

    For each random effect in turn, the coarsest first, both lie between its blocks or both within them, wherever most
    of the test does.
    """
    tested = tested / np.linalg.norm(tested, axis=0)
    noise = np.random.default_rng(0).standard_normal((len(design), min(len(design), _MOST_RESIDUALS)))
    for blocks in random:
        between = np.sum((blocks.T @ tested) ** 2) > 0.5 * np.sum(tested**2)
        design, null, tested, noise = (
            blocks @ (blocks.T @ part) if between else _without(part, blocks) for part in (design, null, tested, noise)
        )
    effects, noise = _span(_without(tested, _span(null))), _span(_without(noise, _span(design)))
    if not effects.size or not noise.size:
        raise InputError("The design leaves no residuals from which to tell how far a set's genes are correlated.")
    return effects * np.where(tested[:, 0] @ effects < 0, -1, 1), noise


def _without(columns: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return columns - basis @ (basis.T @ columns)


def _span(columns: np.ndarray) -> np.ndarray:
    """For columns that were about a unit long, and of which a projection may have left nothing."""
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > 1e-7]
