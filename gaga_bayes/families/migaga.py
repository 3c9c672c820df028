"""MiGaGa: GaGa with a mixture of inverse gamma priors on the means. Components are in order of rising `nu`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gaga_bayes.design.patterns import Design
from gaga_bayes.design.statistics import GroupStatistics
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import Traits
from gaga_bayes.families.gaga import ALPHA0_PRIOR, GaGa, GaGaOptions
from gaga_bayes.families.grouped import SHAPE_PRIOR, gene_means
from gaga_bayes.families.parameters import Parameter, Parameters, pattern_shares
from gaga_bayes.numerics.gamma_fit import fit_precisions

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


class MiGaGa(GaGa):
    traits = Traits(
        "migaga",
        "the MiGaGa model, in which values are gamma-distributed, each feature has its own CV, and the means come "
        "from a mixture",
        MiGaGaOptions,
    )

    @classmethod
    def _estimates(cls, statistics: GroupStatistics, options: Any) -> dict[str, np.ndarray]:
        asked = options.components
        return super()._estimates(statistics, options) | {"n_components": np.array(1 if asked == "auto" else asked)}

    def _of_size(self, n: int) -> Self:
        return replace(self, estimates={**self.estimates, "n_components": np.array(n)})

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
        n, means = self.n_components, np.sort(gene_means(self.statistics))
        if n == 1:
            return super().starts()
        even = np.arange(n + 1) / n
        ranges = [np.column_stack([edges[:-1], edges[1:]]) for edges in (even, even**2.5, 1 - even[::-1] ** 2.5)]
        inner = 0.1 + 0.5 * np.arange(n) / (n - 1)
        ranges.append(np.vstack([np.column_stack([inner[:-1], inner[1:]]), [0, 1]]))
        starts, shared = [], [*self.estimates["shape_prior"], *self.first_pi()]
        for shares in ranges:
            cuts = (shares * len(means)).astype(int)
            alpha0, nu = np.transpose([fit_precisions(means[a : b + 1]) for a, b in cuts])
            rho = np.diff(shares)[:, 0] + 0.01
            starts.append(np.log([*(0.6 * alpha0), *nu, *shared, *rho / rho.sum()]))
        return starts

    def tidy(self, vector: np.ndarray) -> tuple[Self, np.ndarray]:
        hyper = self.parameters.to_hyper(vector)
        rho = hyper.get("rho", np.ones(1))
        kept = np.array([m for m in np.argsort(hyper["nu"]) if rho[m] * self.n_genes >= _EMPTY or rho[m] == rho.max()])
        family = self if len(kept) == self.n_components else self._of_size(len(kept))
        hyper.update(alpha0=hyper["alpha0"][kept], nu=hyper["nu"][kept], rho=rho[kept] / rho[kept].sum())
        return family, family.parameters.to_vector(hyper)

    def larger(self) -> Self | None:
        if self.options.components != "auto" or self.n_components >= _MOST_CHOSEN:
            return None
        return self._of_size(self.n_components + 1)

    def extra_columns(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        """Each component's probability. What they lack of one is the tail's."""
        slices, by_weight = self.parameters.slices, self.tiles.by_gene(self.evaluate(draws))[:, 1:]
        total = by_weight[:, slices["rho"]] if "rho" in slices else by_weight[:, slices["pi"]].sum(1, keepdims=True)
        return {f"prob_component_{m + 1}": column / len(draws) for m, column in enumerate(total.T)}
