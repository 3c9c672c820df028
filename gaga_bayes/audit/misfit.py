"""The report's checks of fit, as warnings."""

import numpy as np

from gaga_bayes.data import LazyMatrix, Prepared
from gaga_bayes.families.base import Family
from gaga_bayes.findings import Finding, Gravity
from gaga_bayes.posterior.checks import check_table, may_be_poor
from gaga_bayes.posterior.latent import Simulates
from gaga_bayes.posterior.replicates import replicate, sample_of

_MOST_SAMPLES = 1000  # Beyond this, and for a matrix on disk, the replicates would take more memory than the fit.
_FIRST_LOOK = 2  # Replicates. Most fits are far from poor, and need no more.


def misfits(data: Prepared, family: Family, vectors: np.ndarray) -> list[Finding]:
    """The checks whose verdict is poor, from the same replicates as the report's."""
    if not isinstance(family, Simulates) or isinstance(data.values, LazyMatrix) or len(data.codes) > _MOST_SAMPLES:
        return []
    fitted = sample_of(data)[1], data, family, vectors
    if not may_be_poor(replicate(*fitted, np.random.default_rng(0), _FIRST_LOOK)):
        return []
    table = check_table(replicate(*fitted, np.random.default_rng(0)))
    return [
        Finding(f'The model fits poorly by the check "{row.check}". {row.meaning}', "poor fit", Gravity.WEAK)
        for row in table[table["verdict"] == "poor"].itertuples()
    ]
