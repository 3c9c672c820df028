"""One chain of a step method.

The loop is here and not in `pm.sample`, which would compile four more functions and send each draw between
processes: that would double the time of a fit.
"""

from typing import Any, NamedTuple

import numpy as np

from gaga_bayes.inference.curvature import LogDensity
from gaga_bayes.inference.surrogate import Surrogate
from gaga_bayes.parallel import Advance

_SETTLING = 20  # The warm-up draws that are corrected. The surrogate alone serves for the others.


class Sampler(NamedTuple):
    step: Any  # `start(rng)` begins a chain, and `move(point, tuning=)` gives the next point and its statistics.
    tune: int
    draws: int
    exact: LogDensity
    surrogate: Surrogate | None  # What the step runs on, if not `exact`.
    checked: int  # How many of an uncorrected surrogate's draws to check in each chain.


class Chain(NamedTuple):
    points: np.ndarray
    statistics: dict[str, np.ndarray]
    log_weights: np.ndarray  # The true log density less the surrogate's, at draws of the surrogate.


def run_chain(sampler: Sampler, task: tuple[np.ndarray, np.random.Generator], advance: Advance) -> Chain:
    """A step that is reversible for a surrogate becomes exact if its draws are accepted by their weights' ratio."""
    (point, rng), surrogate = task, sampler.surrogate
    sampler.step.start(rng)
    points, kept, log_weights = np.empty((sampler.draws, len(point))), [], []
    weight = lp = -np.inf
    for draw in range(-sampler.tune, sampler.draws):
        proposal, statistics = sampler.step.move(point, tuning=draw < 0)
        if surrogate and surrogate.corrected and draw >= -_SETTLING:
            new_lp = sampler.exact(proposal)[0]
            log_weights.append(new_lp - statistics["lp"])
            if log_weights[-1] > weight - rng.standard_exponential():
                point, weight, lp = proposal, log_weights[-1], new_lp
            statistics["lp"] = lp
        else:
            point = proposal
        if draw >= 0:
            points[draw] = point
            kept.append(statistics)
        advance(1 / (sampler.tune + sampler.draws))
    found = {name: np.array([row[name] for row in kept]) for name in kept[0]}
    if surrogate and not surrogate.corrected:
        chosen = np.unique(np.arange(sampler.checked) * sampler.draws // sampler.checked)
        log_weights = [sampler.exact(points[draw])[0] - found["lp"][draw] for draw in chosen]
    return Chain(points, found, np.array(log_weights[-sampler.draws :]))
