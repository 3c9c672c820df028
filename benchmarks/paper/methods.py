"""The six methods, each set to a false discovery rate of 5%."""

import subprocess
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import ttest_ind

from benchmarks.paper.bum import BetaUniform
from benchmarks.paper.datasets import Arrays, fit_by_em
from gaga_bayes.posterior.decisions import decide

FDR = 0.05
MODELS = {"GaGa": "gaga", "MiGaGa": "migaga", "Ga": "ga"}
METHODS = (*MODELS, "limma", "SAM", "t-BUM")


class Answer(NamedTuple):
    score: np.ndarray  # The lower, the stronger the evidence of a change.
    call: np.ndarray


def analyse(method: str, batch: Sequence[Arrays], rng: np.random.Generator) -> list[Answer]:
    if method in MODELS:
        return [_by_model(arrays, MODELS[method]) for arrays in batch]
    return [_by_t_test(arrays) for arrays in batch] if method == "t-BUM" else _in_r(method, batch, rng)


def _by_model(arrays: Arrays, model: str) -> Answer:
    fit = fit_by_em(arrays, model)
    null = fit.family.pattern_probabilities(fit.vector[None])[:, 0]
    return Answer(null, decide(null, FDR).call)


def _by_t_test(arrays: Arrays) -> Answer:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Resampled arrays can all be the same.
        p_values = ttest_ind(*(arrays.values[:, arrays.codes == group] for group in (0, 1)), axis=1).pvalue
    p_values = np.nan_to_num(p_values, nan=1.0)  # A constant gene.
    return Answer(p_values, BetaUniform.fit(p_values).q_values(p_values) <= FDR)


def _in_r(method: str, batch: Sequence[Arrays], rng: np.random.Generator) -> list[Answer]:
    with tempfile.TemporaryDirectory() as folder:
        for k, (values, codes, _) in enumerate(batch):
            np.concatenate([values.shape, [rng.integers(1, 2**31)], codes, values.ravel()]).tofile(
                f"{folder}/{k}.input"
            )
        command = ["Rscript", str(Path(__file__).with_name("rivals.R")), method, folder, str(FDR)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        results = [np.fromfile(f"{folder}/{k}.result").reshape(2, -1) for k in range(len(batch))]
    return [Answer(score, call > 0) for score, call in results]
