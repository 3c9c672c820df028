"""Checks that a fit can be believed: of its samples, and of the harm that the data do to the model."""

import numpy as np

from gaga_bayes.audit import harm, repeats, swaps
from gaga_bayes.audit.misfit import misfits
from gaga_bayes.audit.samples import plan_of, sample_logs
from gaga_bayes.data import Prepared
from gaga_bayes.families.base import Family
from gaga_bayes.findings import Finding
from gaga_bayes.posterior.pairs import Regroups


def audit(data: Prepared, family: Family, vectors: np.ndarray, null: np.ndarray, fdr: float) -> list[Finding]:
    """`null` is each fitted gene's null probability."""
    plan, logs = plan_of(data, family), sample_logs(data)
    found = [*swaps.swapped_labels(logs, plan), *repeats.repeats(logs, plan, data.samples)]
    if isinstance(family, Regroups):
        found += harm.harms(data, family, vectors, null, fdr, logs)
    return [*found, *misfits(data, family, vectors)]
