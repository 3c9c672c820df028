"""The prior that strata share, as a model that EM and MCMC can work on.

As for one test, it is two finite mixtures whose shares `pi` and `omega` are the hyper-parameters. The classes'
profiles, and how the prior follows a gene's covariates, are learned first and then held.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.design.patterns import Design, Verdicts
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import Arrays, NoOptions, Traits
from gaga_bayes.families.parameters import Parameter, Parameters, pattern_shares
from gaga_bayes.families.tables import TableFamily
from gaga_bayes.glm.mixture import Weighted
from gaga_bayes.glm.prior import NULL_GENES, Likelihoods, Prior, fit_priors
from gaga_bayes.glm.sharing import KINDS, SIZES, Errors, StrataMixture, profiles_of


@dataclass(frozen=True, eq=False)
class SharedPrior(Weighted):
    strata: StrataMixture
    prior: Prior

    @property
    def likelihoods(self) -> Likelihoods:
        return self.strata.likelihoods


@dataclass(eq=False, repr=False)
class StrataGLM(TableFamily):
    """Its design's levels are the strata's names, and then those of any earlier studies."""

    traits = Traits("gaga-glm-strata", "gaga-glm in each stratum, with a prior that the strata share")
    options = NoOptions()

    mixtures: Sequence[SharedPrior]
    expressed: np.ndarray
    design: Design

    @classmethod
    def of(
        cls, errors: Sequence[Errors], n_own: int, covariates: np.ndarray, expressed: np.ndarray, names: Sequence[str]
    ) -> Self:
        profiles = profiles_of(errors[0], expressed)
        mixtures = [StrataMixture(one, profiles, n_own) for one in errors]
        priors = fit_priors([one.likelihoods for one in mixtures], covariates, expressed, 1 / len(SIZES))
        return cls(list(map(SharedPrior, mixtures, priors)), expressed, Verdicts.of(names))

    @classmethod
    def bind(cls, data: Prepared, design: Design, options: Any) -> Self:
        raise InputError("The prior that strata share is made from their own fits, with --by.")

    def saved(self) -> Arrays:
        each, first = [(*one.strata.errors, *one.prior) for one in self.mixtures], self.mixtures[0].strata
        arrays = dict(zip((*Errors._fields, *Prior._fields), map(np.array, zip(*each, strict=True)), strict=True))
        return arrays | {"profiles": first.profiles, "n_own": np.array(first.n_own), "expressed": self.expressed}

    @classmethod
    def restore(cls, saved: Arrays, design: Design, options: Any) -> Self:
        mixtures = [
            SharedPrior(
                StrataMixture(Errors(*(saved[n][k] for n in Errors._fields)), saved["profiles"], int(saved["n_own"])),
                Prior(*(saved[name][k] for name in Prior._fields)),
            )
            for k in range(len(saved["pi"]))
        ]
        return cls(mixtures, saved["expressed"], Verdicts.of(design.levels))

    @cached_property
    def parameters(self) -> Parameters:
        n_classes = len(self.mixtures[0].strata.profiles)
        classes = ["all", *(f"class {k}" for k in range(1, n_classes))]
        labels = (
            "none",
            *(f"{c}, {kind}" for c in classes for kind in KINDS),
            *(f"only {s}" for s in self.design.levels),
        )
        pi = pattern_shares(self.design, NULL_GENES)
        pi = replace(pi, prior=(pi.prior[0], pi.prior[1] | {"n": len(labels)}), dim="sharing", labels=labels)
        sizes = tuple(SIZES.tolist())
        omega = Parameter("omega", ("Dirichlet", {"a": np.ones(len(sizes))}), "simplex", "effect_size", sizes)
        return self.for_each_mixture(pi, omega)

    def pattern_probabilities(self, draws: np.ndarray, advance: Callable[[float], None] | None = None) -> np.ndarray:
        """Of the unadjusted mixture's null, and of any other class."""
        null = np.minimum(self.mixtures[0].posterior(*self.shares(draws)[0])[0], 1)
        return np.column_stack([null, 1 - null])

    def without_tables(self) -> Self:
        """With each gene's likelihoods, and none of the copies of them that only fitting needs."""
        return replace(self, mixtures=[replace(one) for one in self.mixtures])

    def changed(self, draws: np.ndarray) -> list[np.ndarray]:
        """For each mixture, the posterior (genes, patterns, sizes), averaged over the draws."""
        return [one.posterior(*shares)[1] for one, shares in zip(self.mixtures, self.shares(draws), strict=True)]
