"""Our leapfrog steps serve PyMC's NUTS as its own do."""

import numpy as np
import pymc as pm
from pymc.blocking import RaveledVars
from pymc.step_methods.hmc.quadpotential import QuadPotentialFull

from gaga_bayes.inference.chain import Sampler, run_chain
from gaga_bayes.inference.curvature import NormalFit
from gaga_bayes.inference.nuts import NutsStep, _Hamiltonian

FACTOR = np.array([[1.0, 0.0], [0.5, 2.0]])


def test_a_step_is_that_of_pymcs_integrator():
    with pm.Model():
        pm.Potential("quartic", -(pm.Flat("x", shape=2) ** 4).sum())
        step = pm.NUTS(potential=QuadPotentialFull(FACTOR @ FACTOR.T), compile_kwargs={"mode": "FAST_COMPILE"})
    ours, start = _Hamiltonian(lambda x: (-np.sum(x**4), -4 * x**3), FACTOR), np.array([0.3, -0.8])
    found, wanted = (
        one.step(np.array(-0.2), one.compute_state(position, np.array([1.0, 0.4])))
        for one, position in ((ours, ours.at(start)), (step.integrator, RaveledVars(start, ())))
    )
    np.testing.assert_allclose(np.hstack([found.q.data, *found[1:]]), np.hstack([wanted.q.data, *wanted[1:]]))


def test_a_wall_is_reported_as_divergences_and_never_crossed():
    def half_normal(x):
        return (-x @ x / 2, -x) if x[0] > 0 else (-np.inf, np.zeros(2))

    sampler = Sampler(NutsStep(half_normal, NormalFit(np.ones(2), FACTOR, close=False)), 20, 200, half_normal, None, 0)
    chain = run_chain(sampler, (np.ones(2), np.random.default_rng(1)), lambda _: None)
    assert chain.statistics["diverging"].any()
    assert chain.points[:, 0].min() > 0
