"""Small studies of each kind that the report must serve. Their ids hold one another, as `577_at` and `36577_at` do."""

from functools import cache

import numpy as np
import pandas as pd

import gaga_bayes as gb
from tests.helpers import quiet_fit

N = 400


def dataset(values, samples):
    features = pd.DataFrame({"feature": [f"{k}_at" for k in range(N)], "symbol": [f"Gene{k}x" for k in range(N)]})
    return gb.Dataset(values, features, samples)


def simulated(sizes):
    data = gb.simulate(n_features=N, sizes=sizes, seed=1).data
    return dataset(data.values, data.samples)


@cache
def two_groups():
    return quiet_fit(simulated([5, 5]))


@cache
def four_groups():
    rng = np.random.default_rng(1)
    samples = pd.DataFrame({"group": np.repeat(list("ABCD"), 4)}, index=[f"s{j}" for j in range(16)])
    changes = rng.normal(0, 2, (N, 4)) * (rng.random((N, 4)) < 0.1)
    logs = rng.normal(10, 1.5, (N, 1)) + np.repeat(changes, 4, axis=1) + rng.normal(0, 0.3, (N, 16))
    return quiet_fit(dataset(2**logs, samples))


@cache
def proteins():
    """Faint values are lost, and the second group's samples are twice as bright."""
    rng = np.random.default_rng(1)
    samples = pd.DataFrame({"group": np.repeat(["low", "high"], 4)}, index=[f"run{j}" for j in range(8)])
    second = np.arange(8) >= 4
    logs = rng.normal(22, 2, (N, 1)) + rng.normal(0, 0.3, (N, 8))
    logs += rng.normal(0, 3, (N, 1)) * (rng.random((N, 1)) < 0.2) * second
    logs[logs + rng.logistic(0, 0.3, logs.shape) < 19.5] = np.nan
    return quiet_fit(dataset(2 ** (logs + second), samples), model="gaga-glm")


STUDIES = [two_groups, four_groups, proteins]
