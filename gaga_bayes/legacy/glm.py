"""A gaga-glm fit of format 1 or 2, whose models are gone. It has its results, and today's model answers the rest.

Format 2 worked out the pattern of a gene among more than four groups on opening, so that arithmetic is kept here.
"""

import json
import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from gaga_bayes.data.wording import count
from gaga_bayes.design.patterns import Design, Verdicts
from gaga_bayes.design.terms import Test
from gaga_bayes.families.base import Arrays
from gaga_bayes.families.glm import OneTestGLM
from gaga_bayes.families.glm_answers import GlmOptions, Regression
from gaga_bayes.families.parameters import Parameter, Parameters, pattern_shares

_LOG2 = math.log(2)
# Format 2's components of the prior on effects, in standard errors: normals about zero, and pairs away from it.
_AWAY = 2.0 ** np.arange(1.5, 4.6, 0.5)
_CENTRES, _WIDTHS = np.r_[np.zeros(8), _AWAY], np.r_[2.0 ** np.arange(0, 5.3, 0.75), _AWAY / 5]
_SIZES = np.hypot(_CENTRES, _WIDTHS)
_UNKNOWN = 1e5  # The variance from which it took a direction to be unknown.
_LATER = "Any other comparison, and the checks of fit, are those of a later version of the model, from the same values."


@dataclass(eq=False, repr=False)
class EarlierGLM:
    traits = OneTestGLM.traits

    arrays: Arrays
    design: Design
    options: GlmOptions
    regression: Regression | None = None

    @classmethod
    def restore(cls, saved: Arrays, design: Design, options: GlmOptions) -> Self:
        return cls(saved, Verdicts.of(design.levels) if options.test else design, options)

    def saved(self) -> Arrays:
        return self.arrays

    @property
    @abstractmethod
    def details(self) -> dict[str, Any]: ...

    @property
    def methods(self) -> list[str]:
        design = [f"The design was {self.options.formula}."] if self.options.formula else []
        asked = [f"We t{self.details['tested'][1:]}"] if self.options.test else []
        return [*design, *asked, f"The model allowed for {count(self.details['n_factors'], 'hidden factor')}.", _LATER]

    @cached_property
    def parameters(self) -> Parameters:
        labels = tuple(range(1, len(self.details["effect_log2_scales"]) + 1))
        omega = Parameter("omega", ("Dirichlet", {"a": 1}), "simplex", "effect_scale", labels)
        return Parameters(pattern_shares(self.design), omega)


class Format1GLM(EarlierGLM):
    @property
    def n_genes(self) -> int:
        return len(self.arrays["gene_shape"])

    @property
    def details(self) -> dict[str, Any]:
        saved, names = self.arrays, self.arrays["sample_names"].tolist()
        return {
            "n_factors": int(saved["n_factors"]),
            "sample_weights": dict(zip(names, saved["sample_weights"].tolist(), strict=True)),
            "sample_log2_offsets": dict(zip(names, (saved["sample_offsets"] / _LOG2).tolist(), strict=True)),
            "shape_prior_beta": float(saved["beta"]),
            "effect_log2_scales": (saved["scales"] / _LOG2).tolist(),
            "null_inflation": float(np.median(saved["gene_inflation"])),
            "dropout_slope_per_log2": float(saved["slope"] * _LOG2),
        }


class Format2GLM(EarlierGLM):
    @cached_property
    def _about(self) -> dict[str, Any]:
        names = "test", "samples", "codes", "study_codes", "studies", "notes", "counts"
        return dict(zip(names, json.loads(self.arrays["about"].tobytes()), strict=False))

    @property
    def n_genes(self) -> int:
        return len(self.arrays["evidence_df"])

    @property
    def test(self) -> Test:
        name, sentence, columns, unit = self._about["test"]
        return Test(name, sentence, tuple(columns), unit)

    @property
    def is_one_number(self) -> bool:
        return len(self.arrays["estimates_units"]) == 1

    @property
    def details(self) -> dict[str, Any]:
        saved, names = self.arrays, self._about["samples"]
        scales = _SIZES * saved["error"] * np.linalg.norm(saved["estimates_units"][0]) / _LOG2
        return {
            "tested": self.test.sentence,
            "n_factors": int(saved["learned_n_factors"]),
            "sample_weights": dict(zip(names, saved["learned_weights"].tolist(), strict=True)),
            "sample_log2_offsets": dict(zip(names, (saved["learned_offsets"] / _LOG2).tolist(), strict=True)),
            "shape_prior_beta": math.exp(saved["variance_prior_coefficients"][0]),
            "effect_log2_scales": scales.tolist(),
            "null_inflation": float(saved["chance_inflation"].mean()),
            "chance_share": float((saved["chance_shares"] @ (1 / (1 + np.r_[0, 2.0 ** np.arange(8)]))).mean()),
            "dropout_slope_per_log2": float(saved["learned_dropout_slope"] * _LOG2),
        }

    @property
    def dispersions(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        saved = self.arrays
        return np.exp(saved["learned_baseline"]), saved["learned_dispersion"], saved["learned_typical_dispersion"]

    def group_logs(self) -> tuple[np.ndarray, np.ndarray]:
        """Each (genes, groups): what its values are worth in number, and its log mean less the first group's."""
        saved, sizes, units = self.arrays, self.arrays["learned_sizes"], self.arrays["estimates_units"]
        values = np.linalg.eigvalsh(saved["evidence_covariance"])
        known = values < _UNKNOWN
        precision = known.sum(axis=1) / np.maximum(np.sum(values * known, axis=1), 1e-300) / saved["evidence_variance"]
        noise = np.log1p(saved["learned_dispersion"] + self._about["counts"] * np.exp(-saved["learned_baseline"]))
        information = units.T @ (np.diag(sizes) - np.outer(sizes, sizes) / sizes.sum())[1:, 1:] @ units
        worth = np.clip(np.trace(np.linalg.inv(information)) / len(units) * noise * precision, 1e-3, 10)
        logs = np.pad(saved["evidence_effect"] @ units.T, ((0, 0), (1, 0)))
        return saved["learned_seen"] * sizes * worth[:, None], logs

    def pattern_evidence(self, vector: np.ndarray, genes: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """The log likelihood of each of these genes under its own pattern, less a constant for the gene."""
        found, n_axes = np.empty(len(genes)), blocks.max(axis=1)
        for n in np.unique(n_axes):
            members = np.eye(n + 1)[blocks[n_axes == n, 1:]][..., 1:]
            subspace = np.linalg.qr(np.linalg.inv(self.arrays["estimates_units"]) @ members)[0]
            found[n_axes == n] = self._evidence(genes[n_axes == n], subspace)
        return found

    def _evidence(self, genes: np.ndarray, subspace: np.ndarray) -> np.ndarray:
        """A t density, averaged over the components. On several axes, a pair is a normal of the same size."""
        effect, variance, df = (self.arrays[f"evidence_{name}"][genes] for name in ("effect", "variance", "df"))
        covariance, error = self.arrays["evidence_covariance"], self.arrays["error"]
        information = np.linalg.inv(covariance[genes] if len(covariance) > 1 else covariance) / variance[:, None, None]
        score = np.einsum("gij,gj->gi", information, effect)
        precision, axes = np.linalg.eigh(subspace.mT @ information @ subspace)
        precision = np.maximum(precision, 1e-12 / variance[:, None])
        estimate = np.einsum("gia,gi->ga", subspace @ axes, score) / precision
        misfit = np.maximum(np.sum(score * effect, axis=1) - np.sum(precision * estimate**2, axis=1), 0)

        centres, widths = (_CENTRES, _WIDTHS) if subspace.shape[-1] == 1 else (0 * _CENTRES, _SIZES)
        centres, widths = error * np.r_[centres, -centres], error * np.r_[widths, widths]
        noise = 1 / (2 + precision[..., None] * widths**2)
        squares = misfit[:, None] + np.sum(precision[..., None] * noise * (estimate[..., None] - centres) ** 2, axis=1)
        logs = np.log(noise).sum(axis=1) / 2 - (df + effect.shape[1])[:, None] / 2 * np.log1p(squares / df[:, None])
        return np.logaddexp.reduce(logs, axis=1) - math.log(len(widths))
