"""What every model has. What only some offer is a Protocol beside the code that needs it, asked for by `require`."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.design.patterns import Design, Verdicts
from gaga_bayes.errors import InputError
from gaga_bayes.families.parameters import Parameters

type Arrays = Mapping[str, np.ndarray]

INTERVAL = (0.5, 0.025, 0.975)
LOG_OF_BASE = {"log2": math.log(2), "log10": math.log(10), "ln": 1.0}


@dataclass(frozen=True)
class NoOptions:
    """A model's options are a frozen dataclass, with defaults that JSON can hold, which checks itself when made."""


@dataclass(frozen=True)
class Traits:
    """What must be known of a model before it meets any data."""

    name: str
    description: str  # Completes "The values were fitted with".
    options: type = NoOptions
    needs_linear: bool = False  # Whether log values must be turned back before the fit.
    takes_counts: bool = False


class Family(Protocol):
    """A model, bound to what it needs of one data set's usable genes.

    A `vector` holds the hyper-parameters as `Parameters` lays them out, and `draws` is a matrix of vectors.
    """

    traits: ClassVar[Traits]
    design: Design
    options: Any  # An instance of `traits.options`.

    @classmethod
    @abstractmethod
    def bind(cls, data: Prepared, design: Design, options: Any) -> Self:
        """The model for these data."""

    @abstractmethod
    def saved(self) -> Arrays:
        """What a saved fit keeps of the model. These names and their meanings are part of the file format."""

    @classmethod
    @abstractmethod
    def restore(cls, saved: Arrays, design: Design, options: Any) -> Self:
        """The model that gave `saved`."""

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker is sent what a file would hold, and works out the rest again."""
        return type(self).restore, (self.saved(), self.design, self.options)

    @property
    @abstractmethod
    def n_genes(self) -> int: ...

    @property
    @abstractmethod
    def parameters(self) -> Parameters:
        """One of them is the simplex `pi`, from `pattern_shares`."""

    @abstractmethod
    def starts(self) -> list[np.ndarray]:
        """Vectors from which to climb. The best end is kept."""

    @abstractmethod
    def per_gene(self, vector: np.ndarray) -> np.ndarray:
        """A row for each gene: its log likelihood, the derivatives by the vector, and anything else for its own use.

        A simplex is not renormalised, so the derivative by a log share is that share's posterior probability.
        """

    def totals(self, vector: np.ndarray) -> np.ndarray:
        """`per_gene`, summed over the genes. Fitting spends its time here."""
        return self.per_gene(vector).sum(axis=0)

    def pattern_probabilities(self, draws: np.ndarray, advance: Callable[[float], None] | None = None) -> np.ndarray:
        """(genes, patterns), averaged over the draws."""
        pi = self.parameters.slices["pi"]
        total = np.zeros((self.n_genes, len(self.design.patterns)))
        for vector in draws:
            total += self.per_gene(vector)[:, 1 + pi.start : 1 + pi.stop]
            if advance:
                advance(1)
        return total / len(draws)

    # What most models leave as it is.

    @property
    def warnings(self) -> list[str]:
        """What the analyst should know of this model on these data."""
        return []

    @property
    def methods(self) -> list[str]:
        """Sentences for a paper's methods."""
        return []

    @property
    def details(self) -> dict[str, Any]:
        """What the model learned besides its hyper-parameters, in a form fit for JSON."""
        return {}

    def fold_changes(self, draws: np.ndarray, pairs: Sequence[tuple[int, int]]) -> np.ndarray:
        """(genes, pairs, 3): the `INTERVAL` quantiles of log2(second / first), given that the two differ, or NaN."""
        return np.full((self.n_genes, len(pairs), len(INTERVAL)), np.nan)

    def extra_columns(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        """For the gene table."""
        return {}

    def earlier_draws(self, size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Independent draws of hyper-parameters that were learned first, and that the vector has no say in."""
        return {}

    def em_step(self, vector: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """The change in the vector that one EM iteration makes. Entries of a simplex are filled in by the caller.

        For want of a true one this is Newton's step, with the genes' squared gradients for the curvature (BHHH).
        """
        step = np.zeros(len(vector))
        free = np.flatnonzero([p.support != "simplex" for p in self.parameters for _ in range(p.size)])
        if len(free):
            scores = self.per_gene(vector)[:, 1 + free]
            # One unit more keeps the step short where the data say nothing.
            step[free] = np.linalg.solve(scores.T @ scores + np.eye(len(free)), totals[1 + free])
        return step

    def maximum(self) -> tuple[np.ndarray, float] | None:
        """The best vector and the log likelihood there, if the model finds them without EM."""
        return None

    def tidy(self, vector: np.ndarray) -> tuple[Self, np.ndarray]:
        """A maximum in standard form, which may be that of a smaller model."""
        return self, vector

    def larger(self) -> Self | None:
        """The next model to try, if its size is to be chosen by BIC."""
        return None


def require[Capability](family: Family, capability: type[Capability], what: str) -> Capability:
    """The family, if it is of this class or meets this Protocol. `what` is the thing that the user asked for."""
    if isinstance(family, capability):
        return family
    raise InputError(f"The model {family.traits.name} does not offer {what}.")


def require_of_groups[Capability](family: Family, capability: type[Capability], what: str) -> Capability:
    """As `require`, for what a fit of groups has and the fit of a test lacks."""
    if isinstance(family.design, Verdicts):
        raise InputError(
            f"This fit answers a test, and so does not offer {what}. That needs a comparison of groups: fit them "
            "without --test."
        )
    return require(family, capability, what)
