"""Standard errors of the EM estimates, from the curvature of the likelihood at its maximum."""

import numpy as np

from gaga_bayes.families.base import Family
from gaga_bayes.families.tables import TableFamily
from gaga_bayes.inference.em import penalised_totals

_STEP = 1e-3
_EMPTY = 1e-5  # Genes.


def standard_errors(family: Family, vector: np.ndarray) -> np.ndarray:
    """For each entry of the vector, on the parameter's own scale. NaN where the likelihood is flat."""
    simplexes = family.parameters.simplexes
    exact = family.derivatives(vector) if isinstance(family, TableFamily) else None
    counts = exact[0] if exact else penalised_totals(family, vector)[1 : 1 + len(vector)]
    simplex_of = np.full(len(vector), -1)
    for k, part in enumerate(simplexes):
        simplex_of[part] = k
    # Of thousands of patterns most are empty. They have no curvature, and would make every matrix below huge.
    kept = np.flatnonzero(
        (simplex_of < 0) | (np.maximum(counts, family.n_genes * np.exp(np.minimum(vector, 0))) > _EMPTY)
    )
    members = [np.flatnonzero(simplex_of[kept] == k) for k in range(len(simplexes))]
    hessian = exact[1][np.ix_(kept, kept)] if exact else _hessian(family, vector, kept, max(members, key=len))

    # Renormalise each simplex, and hold its largest entry still.
    chain, free, bend = np.eye(len(kept)), np.ones(len(kept), dtype=bool), np.zeros_like(hessian)
    for part, at in zip(simplexes, members, strict=True):
        share = np.exp(vector[kept[at]])
        chain[np.ix_(at, at)] -= share
        bend[np.ix_(at, at)] = counts[part].sum() * (np.diag(share) - np.outer(share, share))
        free[at[share.argmax()]] = False
    information = bend - chain.T @ hessian @ chain

    # A share on the boundary, or a parameter that has run off to infinity, has no curvature to invert.
    shares, errors = simplex_of[kept] >= 0, np.full(len(vector), np.nan)
    flat = np.diag(information) < np.where(shares, 1e-2, 1e-3)
    free &= ~flat
    try:
        factor = np.linalg.cholesky(information[np.ix_(free, free)])
    except np.linalg.LinAlgError:
        return errors
    found = np.linalg.norm(np.linalg.solve(factor, chain[:, free].T), axis=0)
    errors[kept] = np.where((flat & ~(shares & (vector[kept] > -1))) | (found == 0), np.nan, found)
    for parameter in family.parameters:
        if parameter.support != "real":
            errors[family.parameters.slices[parameter.name]] *= np.exp(vector[family.parameters.slices[parameter.name]])
    return errors


def _hessian(family: Family, vector: np.ndarray, kept: np.ndarray, widest: np.ndarray) -> np.ndarray:
    """Among the `kept` entries. The likelihood is linear in a simplex, so the `widest` needs no differences."""
    hessian = np.zeros((len(kept), len(kept)))
    for k in np.delete(np.arange(len(kept)), widest):
        shift = _STEP * (np.arange(len(vector)) == kept[k])
        change = penalised_totals(family, vector + shift) - penalised_totals(family, vector - shift)
        hessian[k] = hessian[:, k] = change[1 + kept] / (2 * _STEP)
    probabilities = family.per_gene(vector)[:, 1 + kept[widest]]
    hessian[np.ix_(widest, widest)] = np.diag(probabilities.sum(axis=0)) - probabilities.T @ probabilities
    return hessian
