"""Whether the chains have converged, the model fits, and resampling bears out the false discovery rate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gaga_bayes.data import LazyMatrix, Prepared
from gaga_bayes.families.base import Family
from gaga_bayes.findings import Finding, Severity
from gaga_bayes.posterior.draws import HyperEstimates

_HIGHEST_R_HAT = 1.01
_LOWEST_ESS = 400
_MOST_SAMPLES = 1000  # Beyond this, and for a matrix on disk, the replicates would take more memory than the fit.
# The report's replicates take several times as long as an EM fit, so a first look settles what it can.
_FIRST_REPLICATES, _FIRST_CELLS, _FIRST_ROWS = 2, 30_000, 1000


def convergence_warnings(estimates: HyperEstimates, statistics: Mapping[str, Any]) -> list[str]:
    def worst(key: str, sign: int) -> tuple[float, str] | None:
        found = [(sign * v, name) for name, row in estimates.items() for v in np.ravel(row[key]) if v is not None]
        return (sign * max(found)[0], max(found)[1]) if found else None

    warnings = []
    highest, ess = worst("r_hat", 1), worst("ess_bulk", -1)
    if highest is None:
        warnings.append("Convergence could not be checked: R-hat needs at least two chains of four draws.")
    elif highest[0] > _HIGHEST_R_HAT:
        warnings.append(
            f"The chains disagree: R-hat is {highest[0]:.3f} for {highest[1]}, and should be at most {_HIGHEST_R_HAT}. "
            "Take more --draws or a simpler model before you rely on the results."
        )
    if ess is not None and ess[0] < _LOWEST_ESS:
        warnings.append(
            f"The effective sample size (ESS) is only {ess[0]:.0f} for {ess[1]}, and should be at least "
            f"{_LOWEST_ESS}. Take more --draws."
        )
    if "diverging" in statistics and (divergent := int(np.sum(statistics["diverging"]))):
        warnings.append(
            f"{divergent} of {np.size(statistics['diverging'])} draws diverged, so the posterior may be off. "
            "Compare with --method metropolis, or fit a simpler model."
        )
    return warnings


def misfits(data: Prepared, family: Family, vectors: np.ndarray) -> list[Finding]:
    """The checks whose verdict is poor. One that is near its limit is judged by the report's own replicates.

    gaga-glm is not judged so: its calls rest on each gene's own variance, and on a prior that is fitted to the effects.
    """
    from gaga_bayes.posterior.checks import check_table, plainly_poor
    from gaga_bayes.posterior.latent import Simulates
    from gaga_bayes.posterior.replicates import replicate, sample_of

    if not isinstance(family, Simulates) or isinstance(data.values, LazyMatrix) or len(data.codes) > _MOST_SAMPLES:
        return []
    rng, fitted = np.random.default_rng(0), (data, family, vectors)
    rows = rng.permutation(np.flatnonzero(data.usable))[: max(_FIRST_CELLS // len(data.codes), _FIRST_ROWS)]
    poor = plainly_poor(replicate(data.values[np.sort(rows)], *fitted, rng, _FIRST_REPLICATES))
    if poor is None:
        table = check_table(replicate(sample_of(data)[1], *fitted, np.random.default_rng(0)))
        poor = [(row.check, row.meaning) for row in table.itertuples() if row.verdict == "poor"]
    return [
        Finding(f'The model fits poorly by the check "{name}". {meaning}', "poor fit", Severity.WEAK)
        for name, meaning in poor
    ]


def resampling_warnings(checks: dict[str, dict[str, list[float]]], fdr: float) -> list[str]:
    warnings = []
    if table := checks.get("bootstrap"):
        found = table["bootstrap_fdr"][table["fdr"].index(fdr)]
        if found > 2 * fdr:
            warnings.append(f"The bootstrap puts the FDR at {found:.0%} where the model promises {fdr:.0%}.")
    if table := checks.get("permutations"):
        found = table["share_with_calls"][table["fdr"].index(fdr)]
        if found > max(4 * fdr, 0.25):
            warnings.append(
                f"With the labels shuffled, {found:.0%} of fits still call genes at an FDR of {fdr:.0%}. Either many "
                "genes differ, so that few shuffles are balanced, or the model takes outliers or batches for changes."
            )
    return warnings
