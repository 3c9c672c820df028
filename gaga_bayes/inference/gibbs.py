"""The paper's fully Bayesian scheme as a PyMC step method."""

from collections.abc import Callable
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np
from pymc.step_methods.arraystep import ArrayStep

from gaga_bayes.families.base import require
from gaga_bayes.families.latent import Sweep
from gaga_bayes.inference.model import Space
from gaga_bayes.inference.slices import slice_along


@runtime_checkable
class Sweeps(Protocol):
    def sweep(self) -> Sweep:
        """A new Gibbs chain over the genes' latent variables."""


class GibbsStep(ArrayStep):
    """Draw every gene's latent variables, then the hyper-parameters given them.

    The latent variables live in the step and not in the trace, which would otherwise be draws by genes. The
    hyper-parameters are slice sampled along the columns of `factor`, under whatever priors the model has; given
    the latent variables, each trial costs a few operations. Some updates are reflections instead, which undo the
    drag of the latent variables. Unless the posterior is `close` to normal about `centre`, there are fewer of those,
    and each draw takes two sweeps to make up for it.
    """

    name = "gaga_gibbs"
    default_tune_steps = 100
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"acceptance_rate": (float, [])}

    def __init__(
        self, vars: Any = None, *, space: Space, centre: np.ndarray, factor: np.ndarray, close: bool, **_: Any
    ) -> None:
        super().__init__(space.variables, [])
        self._space, self._directions = space, factor.T.copy()
        self._centre, self._whiten, self._close = centre, np.linalg.inv(factor), close
        # Far from normal, reflections alone stick in a long tail, and in that of an empty share they only hinder.
        chances = [[0.0] * (p.size - 1) if p.support == "simplex" else [0.7] * p.size for p in space.family.parameters]
        self._skewed_chances = np.concatenate(chances)
        self.start(self.rng)
        self.move(centre, tuning=True)  # Load the compiled code once, before the workers start.

    def start(self, rng: np.random.Generator) -> None:
        self.rng, self._sweep = rng, require(self._space.family, Sweeps, "--method gibbs").sweep()
        self._widths = np.full(len(self._centre), 3.0)

    def astep(self, point: Any, *_: Any) -> tuple[Any, list[dict[str, Any]]]:
        position, statistics = self.move(point.data, tuning=self.tune)
        return position, [statistics]

    def move(self, position: np.ndarray, *, tuning: bool) -> tuple[np.ndarray, dict[str, Any]]:
        self.tune = tuning
        for _ in range(1 if self._close or tuning else 2):
            position, acceptance = self._update(position)
        return position, {"acceptance_rate": acceptance}

    def _update(self, position: np.ndarray) -> tuple[np.ndarray, float]:
        complete, acceptance = self._sweep(self._space.prior_and_vector(position)[1], self.rng)

        def log_density(trial: np.ndarray) -> float:
            prior, vector = self._space.prior_and_vector(trial)
            try:
                return float(prior) + complete(vector) if prior > -np.inf else -np.inf
            except (OverflowError, ZeroDivisionError):
                return -np.inf

        height = log_density(position)
        for k, direction in enumerate(self._directions):
            if not self.tune and (self._close or self.rng.random() < self._skewed_chances[k]):
                anchor = position - direction * (self._whiten[k] @ (position - self._centre))
                if reflected := _reflect(log_density, position, anchor, direction, height, self.rng):
                    position, height = reflected
                    continue
            move, height = slice_along(log_density, position, direction * self._widths[k], height, self.rng)
            position = position + move * direction * self._widths[k]
            if self.tune:
                self._widths[k] *= 0.9 + 0.1 * 4 * abs(move)
        return position, acceptance


def _reflect(
    log_density: Callable[[np.ndarray], float],
    start: np.ndarray,
    anchor: np.ndarray,
    stride: np.ndarray,
    height: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float] | None:
    """Propose the mirror image of the start about the top of a parabola and judge it, or return None.

    The parabola is taken at `anchor`, the same point for any start on the line, so the move is its own inverse.
    Its bend is the precision given the latent variables over that without them. At 2 a reflection is an independent
    draw, but at 1 it never changes the distance from the centre. So it is proposed with the chance bend - 0.85.
    """
    below, middle, above = (log_density(anchor + k * stride) for k in (-1, 0, 1))
    if not 0.85 + rng.random() < (bend := 2 * middle - below - above) < np.inf:
        return None
    image = 2 * anchor + (above - below) / bend * stride - start
    found = log_density(image)
    return (image, found) if found > height - rng.standard_exponential() else (start, height)
