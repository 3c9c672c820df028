"""MiGaGa: GaGa with a mixture of inverse gamma priors on the means. Components are in order of rising `nu`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gaga_bayes.design.patterns import Design
from gaga_bayes.design.statistics import GroupStatistics
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import Arrays, Traits
from gaga_bayes.families.gaga import ALPHA0_PRIOR, GaGa, GaGaOptions
from gaga_bayes.families.grouped import SHAPE_PRIOR, fit_precisions
from gaga_bayes.families.parameters import Parameter, Parameters, pattern_shares

_MOST_COMPONENTS = 20
_MOST_CHOSEN = 8
_EMPTY = 1.0  # A component that is expected to hold fewer genes than this is removed.


@dataclass(frozen=True)
class MiGaGaOptions(GaGaOptions):
    components: int | str = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        asked = self.components
        if asked != "auto" and not (type(asked) is int and 1 <= asked <= _MOST_COMPONENTS):
            raise InputError(f"--components must be auto or a number from 1 to {_MOST_COMPONENTS}, not {asked!r}.")


@dataclass(eq=False, repr=False)
class MiGaGa(GaGa):
    traits = Traits(
        "migaga",
        "the MiGaGa model, in which values are gamma-distributed, each feature has its own CV, and the means come "
        "from a mixture",
        MiGaGaOptions,
    )

    n_components: int = 1

    @classmethod
    def _estimates(cls, statistics: GroupStatistics, options: Any) -> dict[str, Any]:
        asked = options.components
        return super()._estimates(statistics, options) | {"n_components": 1 if asked == "auto" else asked}

    def saved(self) -> Arrays:
        return {**super().saved(), "n_components": np.array(self.n_components)}

    @classmethod
    def _saved_estimates(cls, saved: Arrays) -> dict[str, Any]:
        return super()._saved_estimates(saved) | {"n_components": int(saved["n_components"])}

    @classmethod
    def stated(cls, design: Design, hyper: Mapping[str, Any], **options: Any) -> tuple[Self, dict[str, Any]]:
        n = max((np.size(hyper[name]) for name in ("alpha0", "nu", "rho") if name in hyper), default=2)
        family, typical = super().stated(design, hyper, **options, components=n)
        return family, typical | {"alpha0": [5.0] * n, "nu": 0.001 * 20 ** np.linspace(0, 1, n), "rho": [1 / n] * n}

    @property
    def warnings(self) -> list[str]:
        asked, n = self.options.components, self.n_components
        if asked == "auto" or asked == n:
            return super().warnings
        return [*super().warnings, f"The data fill only {n} of the {asked} components; the empty ones were removed."]

    @cached_property
    def parameters(self) -> Parameters:
        n = self.n_components
        vector: dict[str, Any] = {"dim": "component", "labels": tuple(range(1, n + 1))}
        rho = Parameter("rho", ("Dirichlet", {"a": np.ones(n)}), "simplex", **vector)
        return Parameters(
            Parameter("alpha0", ALPHA0_PRIOR, **vector),
            self.level_parameter(ordered=n > 1, **vector),
            *SHAPE_PRIOR,
            pattern_shares(self.design),
            *([rho] if n > 1 else []),
        )

    def starts(self) -> list[np.ndarray]:
        """Cuts of the genes by their mean, even and lopsided, and a narrow component inside a wide one."""
        n, means = self.n_components, np.sort(self.gene_means)
        if n == 1:
            return super().starts()
        even = np.arange(n + 1) / n
        ranges = [np.column_stack([edges[:-1], edges[1:]]) for edges in (even, even**2.5, 1 - even[::-1] ** 2.5)]
        inner = 0.1 + 0.5 * np.arange(n) / (n - 1)
        ranges.append(np.vstack([np.column_stack([inner[:-1], inner[1:]]), [0, 1]]))
        starts = []
        for shares in ranges:
            alpha0, nu = np.array(
                [fit_precisions(means[int(a * len(means)) : int(b * len(means)) + 1]) for a, b in shares]
            ).T
            rho = np.diff(shares)[:, 0] + 0.01
            starts.append(np.log([*(0.6 * alpha0), *nu, *self.shape_prior, *self.first_pi(), *rho / rho.sum()]))
        return starts

    def tidy(self, vector: np.ndarray) -> tuple[Self, np.ndarray]:
        hyper = self.parameters.to_hyper(vector)
        rho = hyper.get("rho", np.ones(1))
        kept = np.array([m for m in np.argsort(hyper["nu"]) if rho[m] * self.n_genes >= _EMPTY or rho[m] == rho.max()])
        family = self if len(kept) == self.n_components else replace(self, n_components=len(kept))
        hyper.update(alpha0=hyper["alpha0"][kept], nu=hyper["nu"][kept], rho=rho[kept] / rho[kept].sum())
        return family, family.parameters.to_vector(hyper)

    def larger(self) -> Self | None:
        if self.options.components != "auto" or self.n_components >= _MOST_CHOSEN:
            return None
        return replace(self, n_components=self.n_components + 1)

    def extra_columns(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        """Each component's probability. What they lack of one is the tail's."""
        total = np.zeros((self.n_genes, self.n_components))
        for vector in draws:
            by_weight = self.per_gene(vector)[:, 1:]
            total += (
                by_weight[:, self.parameters.slices["rho"]]
                if "rho" in self.parameters.slices
                else by_weight[:, self.parameters.slices["pi"]].sum(1)[:, None]
            )
        return {f"prob_component_{m + 1}": column / len(draws) for m, column in enumerate(total.T)}
