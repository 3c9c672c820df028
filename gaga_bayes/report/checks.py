"""`check_fit`."""

import pandas as pd

from gaga_bayes.analysis.fit import Fit
from gaga_bayes.posterior.checks import check_table
from gaga_bayes.report.view import View


def check_fit(fit: Fit, *, seed: int | None = 0) -> pd.DataFrame:
    """Posterior predictive checks: a row for each, with its number and its verdict.

    `observed` is the `statistic` of the data. `expected`, `low` and `high` are its typical value and 95% range in
    experiments simulated from the fit, and `p_value` is two-sided. The `verdict` is 'good', 'fair', 'poor' or
    'not checked': the `misfit` against `fair_from` and `poor_from`, if it is beyond chance. `meaning` says what it
    implies. The default seed gives the table in the report.
    """
    return check_table(View(fit, seed=seed).replicates)
