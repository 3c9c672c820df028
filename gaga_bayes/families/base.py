"""What a model must provide. Fitting, the PyMC model, the gene table and saving know models only through this."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, Self

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.design.patterns import Design
from gaga_bayes.errors import InputError
from gaga_bayes.numerics.simd import LANES
from gaga_bayes.numerics.tiles import aligned, by_gene

type State = dict[str, np.ndarray]
type Prior = tuple[str, dict[str, Any]]

INTERVAL = (0.5, 0.025, 0.975)
LOG_OF_BASE = {"log2": math.log(2), "log10": math.log(10), "ln": 1.0}


@dataclass(frozen=True)
class Parameter:
    """A hyper-parameter. `prior` names a PyMC distribution (or "PatternPrior") and its arguments.

    A vector has a dimension `dim` with `labels`. The likelihood of a gene must be linear in a simplex's entries.
    """

    name: str
    prior: Prior
    support: Literal["positive", "real", "simplex"] = "positive"
    dim: str | None = None
    labels: tuple[Any, ...] = ()
    ordered: bool = False

    @property
    def size(self) -> int:
        return len(self.labels) if self.dim else 1


class Genes(NamedTuple):
    """One draw of every gene's latent variables. `shape` and `mean` are (genes, groups), on the scale of the fit."""

    pattern: np.ndarray
    component: np.ndarray
    shape: np.ndarray
    mean: np.ndarray


class Sweep(Protocol):
    """A Gibbs chain over the genes' latent variables."""

    def __call__(self, vector: np.ndarray, rng: np.random.Generator) -> tuple[Callable[[np.ndarray], float], float]:
        """Draw them given the hyper-parameters; return their log density as a function of those, and the acceptance."""


class Family(ABC):
    """A model, bound to what it needs of one data set.

    `state` is that summary of the data, and is saved with a fit. Arrays whose key starts with `gene_` have one row
    for each usable gene. Hyper-parameters travel as a *vector*: `parameters` end to end, as logarithms unless their
    support is real. `draws` is a matrix of such vectors.
    """

    name: ClassVar[str]
    defaults: ClassVar[dict[str, Any]] = {}  # The options that the model takes.
    needs_linear: ClassVar[bool] = False  # Whether log values must be turned back before the fit.
    adjusts_brightness: ClassVar[bool] = False  # Whether it fits an offset for each sample.
    n_extras = 0  # Results that the kernel gives after the gradient.

    def __init__(self, state: State, design: Design, options: Mapping[str, Any], fit_scale: str = "linear") -> None:
        self.state, self.design, self.options, self.fit_scale = state, design, dict(options), fit_scale

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.state, self.design, self.options, self.fit_scale)

    @classmethod
    @abstractmethod
    def summarise(cls, data: Prepared, design: Design, options: Mapping[str, Any]) -> State:
        """Check the options, and reduce the usable rows of the data to a state."""

    @property
    def warnings(self) -> list[str]:
        """What the analyst should know of this model on these data."""
        return []

    @property
    def details(self) -> dict[str, Any]:
        """What the model learned besides its hyper-parameters, in a form fit for JSON."""
        return {}

    @property
    def n_genes(self) -> int:
        return len(self.place)

    def subset(self, genes: np.ndarray) -> Self:
        """The same model for some of the genes."""
        state = {key: value[genes] if key.startswith("gene_") else value for key, value in self.state.items()}
        return type(self)(state, self.design, self.options, self.fit_scale)

    # The hyper-parameters.

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]:
        """One of them is the simplex `pi`, over the dimension `pattern`."""

    def pattern_parameter(self) -> Parameter:
        labels = tuple(self.design.labels)
        return Parameter("pi", ("PatternPrior", {"n": len(labels)}), "simplex", "pattern", labels)

    @cached_property
    def slices(self) -> dict[str, slice]:
        ends = np.cumsum([p.size for p in self.parameters])
        return {p.name: slice(int(end) - p.size, int(end)) for p, end in zip(self.parameters, ends, strict=True)}

    @cached_property
    def simplexes(self) -> list[slice]:
        return [self.slices[p.name] for p in self.parameters if p.support == "simplex"]

    def to_vector(self, hyper: Mapping[str, Any]) -> np.ndarray:
        """From values by name, which may have leading axes of draws."""
        pieces = []
        for p in self.parameters:
            value = np.asarray(hyper[p.name], dtype=float)
            value = value if p.dim else value[..., None]
            pieces.append(value if p.support == "real" else np.log(np.maximum(value, 1e-300)))
        return np.concatenate(pieces, axis=-1)

    def to_hyper(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        hyper = {}
        for p in self.parameters:
            value = vector[..., self.slices[p.name]]
            value = value if p.support == "real" else np.exp(value)
            hyper[p.name] = value if p.dim else value[..., 0]
        return hyper

    def off_the_boundary(self, vector: np.ndarray) -> np.ndarray:
        """The vector with one gene's worth added to each simplex. A maximum may have empty shares; a draw has none."""
        vector = vector.copy()
        for part in self.simplexes:
            shares = np.exp(vector[part]) + 1 / (self.n_genes * (part.stop - part.start))
            vector[part] = np.log(shares / shares.sum())
        return vector

    # The likelihood.

    @property
    @abstractmethod
    def kernel(self) -> Any:
        """A function compiled with `numerics.jit.kernel`, called as ``kernel(vector, out, *arrays)``.

        It adds to ``out[tile % len(out), :, lane]`` each gene's log likelihood, its derivatives by the entries of the
        vector (with no renormalising of a simplex), and `n_extras` more results.
        """

    @property
    @abstractmethod
    def arrays(self) -> tuple[np.ndarray, ...]:
        """The kernel's data: C-ordered arrays of float64 or int64."""

    @property
    @abstractmethod
    def place(self) -> np.ndarray:
        """For each gene, tile * LANES + lane."""

    def totals(self, vector: np.ndarray) -> np.ndarray:
        """The kernel's results, summed over the genes."""
        return self.evaluate(vector, 1)[0].sum(axis=-1)

    def per_gene(self, vector: np.ndarray) -> np.ndarray:
        """The kernel's results, one row a gene."""
        return by_gene(self.evaluate(vector, -(-self.n_genes // LANES)), self.place)

    def evaluate(self, vector: np.ndarray, rows: int) -> np.ndarray:
        assert len(vector) == sum(p.size for p in self.parameters)  # Kernels check no bounds.
        out = aligned((rows, 1 + len(vector) + self.n_extras, LANES))
        self.kernel(np.array(vector, dtype=float), out, *self.arrays)
        return out

    # Fitting.

    @abstractmethod
    def starts(self) -> list[np.ndarray]:
        """Vectors from which to climb. The best end is kept."""

    @abstractmethod
    def em_step(self, vector: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """The change in the vector that one EM iteration makes. Entries of a simplex are filled in by the caller."""

    def tidy(self, vector: np.ndarray) -> tuple["Family", np.ndarray]:
        """Put a maximum in standard form, which may be a smaller model."""
        return self, vector

    def larger(self) -> "Family | None":
        """The next model to try, if its size is to be chosen by BIC."""
        return None

    def sweep(self) -> Sweep:
        """A new Gibbs chain."""
        raise self.unsupported("--method gibbs")

    # Each gene's posterior, averaged over draws.

    def pattern_probabilities(self, draws: np.ndarray, advance: Callable[[float], None] | None = None) -> np.ndarray:
        """(genes, patterns)."""
        pi = self.slices["pi"]
        total = np.zeros((self.n_genes, len(self.design.patterns)))
        for vector in draws:
            total += self.per_gene(vector)[:, 1 + pi.start : 1 + pi.stop]
            if advance:
                advance(1)
        return total / len(draws)

    @abstractmethod
    def fold_changes(self, draws: np.ndarray, pairs: Sequence[tuple[int, int]]) -> np.ndarray:
        """(genes, pairs, 3): the `INTERVAL` quantiles of log2(second / first), given that the two groups differ.

        NaN where the data say nothing of it, or no pattern splits the pair.
        """

    @abstractmethod
    def fold_cdf(self, draws: np.ndarray, pair: tuple[int, int], points: np.ndarray) -> np.ndarray:
        """(genes, points): the distribution function of that log2 fold change, given that the two groups differ."""

    def extra_columns(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        """Columns that this model adds to the gene table."""
        return {}

    def group_means(self, draws: np.ndarray) -> np.ndarray:
        """(genes, groups): the posterior geometric mean of each group's mean, on the scale of the fit."""
        raise self.unsupported("group means")

    # Simulation.

    def draw_posterior(self, vector: np.ndarray, rng: np.random.Generator) -> Genes:
        """Every gene's latent variables, given its data and the hyper-parameters."""
        raise self.unsupported("draws for single genes")

    def draw_prior(self, vector: np.ndarray, n_genes: int, rng: np.random.Generator) -> Genes:
        """The latent variables of new genes."""
        raise self.unsupported("simulating new genes")

    def draw_values(self, genes: Genes, codes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(genes, samples): values for samples of the groups in `codes`."""
        shape = genes.shape[:, codes]
        return np.maximum(rng.standard_gamma(shape) * (genes.mean[:, codes] / shape), 1e-300)

    def grown(self, vector: np.ndarray, genes: Genes, extra: np.ndarray, rng: np.random.Generator) -> "Family":
        """This model for its data together with `extra[g]` simulated samples in each group g."""
        raise self.unsupported("planning")

    def group_logs(self) -> tuple[np.ndarray, np.ndarray]:
        """Both (genes, groups): how many values each group is worth, and the log of their mean, with no prior."""
        raise self.unsupported("planning")

    def sum_of_logs(self) -> np.ndarray:
        """(genes, 2): how many values each gene has, and the sum of their natural logs on the linear scale.

        Only a model whose likelihood is the density of those values can give this, and be compared with others.
        """
        raise self.unsupported("comparison with other fits: its likelihood is not the density of the values")

    def unsupported(self, what: str) -> InputError:
        return InputError(f"The model {self.name} does not offer {what}.")
