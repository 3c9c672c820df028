"""PyMC's NUTS on any log density, with nothing compiled."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from pymc.step_methods.hmc.integration import State
from pymc.step_methods.hmc.quadpotential import QuadPotentialFull
from pytensor.compile.mode import Mode

from gaga_bayes.inference.curvature import LogDensity, NormalFit

# PyMC's names for the sampler statistics that are kept, and ArviZ's. Timings are left out: a seed fixes the file.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "model_logp": "lp",
    "mean_tree_accept": "acceptance_rate",
    "tree_size": "n_steps",
    "depth": "tree_depth",
    "step_size": "step_size",
    "reached_max_treedepth": "reached_max_treedepth",
}


class _Position(NamedTuple):
    """PyMC's `RaveledVars` with the density there, which the next trajectory so need not work out again."""

    data: np.ndarray
    point_map_info: Any
    value: float
    gradient: np.ndarray


class _Hamiltonian(QuadPotentialFull):
    """Both the kinetic energy and the leapfrog integrator of NUTS.

    PyMC's own solve a triangular system for each momentum and go through PyTensor for each gradient, which takes
    several times as long as these densities do.
    """

    def __init__(self, log_density: LogDensity, factor: np.ndarray) -> None:
        self.log_density, self.covariance, self.to_momentum = log_density, factor @ factor.T, np.linalg.inv(factor).T
        self._layout = (("point", (len(factor),), len(factor), factor.dtype),)
        super().__init__(self.covariance)

    def random(self) -> np.ndarray:
        return self.to_momentum.dot(self.rng.standard_normal(len(self.to_momentum)))

    def compute_state(self, position: Any, momentum: np.ndarray) -> State:
        return self._state(position, momentum, 0)

    def step(self, size: Any, state: State) -> State:
        size = float(size)
        momentum = state.p + size / 2 * state.q_grad
        position = self.at(state.q.data + size * self.covariance.dot(momentum))
        momentum += size / 2 * position.gradient
        return self._state(position, momentum, state.index_in_trajectory + (1 if size > 0 else -1))

    def at(self, point: np.ndarray) -> _Position:
        return _Position(point, self._layout, *self.log_density(point))

    def _state(self, position: Any, momentum: np.ndarray, index: int) -> State:
        velocity = self.covariance.dot(momentum)
        energy = momentum.dot(velocity) / 2 - position.value
        return State(position, momentum, velocity, position.gradient, energy, position.value, index)


class NutsStep:
    """With the covariance of a normal fit to the posterior, and shorter steps unless that is close."""

    def __init__(self, log_density: LogDensity, normal: NormalFit) -> None:
        hamiltonian: Any = _Hamiltonian(log_density, normal.factor)
        with pm.Model(model=None):
            pm.Flat("point", shape=len(normal.centre))
            self._nuts = pm.NUTS(
                potential=hamiltonian,
                target_accept=0.7 if normal.close else 0.93,  # For a normal, 0.65 gives most for each gradient.
                step_scale=1.0,
                max_treedepth=8,
                early_max_treedepth=6,
                initial_point={"point": normal.centre},
                compile_kwargs={"mode": Mode(linker="py", optimizer="None")},
            )
        self._nuts.integrator = self._hamiltonian = hamiltonian
        self._here = hamiltonian.at(normal.centre)

    def start(self, rng: np.random.Generator) -> None:
        self._nuts.setup_chain(rng, 0, 0)
        self._nuts.reset_tuning()

    def move(self, point: np.ndarray, *, tuning: bool) -> tuple[np.ndarray, dict[str, Any]]:
        self._nuts.tune = tuning
        self._here, (found,) = self._nuts.astep(self._here if point is self._here.data else self._hamiltonian.at(point))
        return self._here.data, {ours: found[name] for name, ours in _STATISTICS.items()}
