"""Standard errors of the EM estimates, from the curvature of the likelihood at its maximum."""

import numpy as np

from gaga_bayes.families.base import Family
from gaga_bayes.fitting.em import penalised_totals

_STEP = 1e-3


def standard_errors(family: Family, vector: np.ndarray) -> np.ndarray:
    """For each entry of the vector, on the parameter's own scale. NaN where the likelihood is flat."""
    size, simplexes = len(vector), family.parameters.simplexes
    shares = np.zeros(size, dtype=bool)
    for part in simplexes:
        shares[part] = True

    hessian = np.zeros((size, size))
    widest = max(simplexes, key=lambda part: part.stop - part.start)
    for k in [*range(widest.start), *range(widest.stop, size)]:
        shift = _STEP * np.eye(size)[k]
        change = penalised_totals(family, vector + shift) - penalised_totals(family, vector - shift)
        hessian[k] = hessian[:, k] = change[1 : 1 + size] / (2 * _STEP)
    # The likelihood is linear in a simplex, so that block needs no differences, however many patterns there are.
    probabilities = family.per_gene(vector)[:, 1 : 1 + size][:, widest]
    hessian[widest, widest] = np.diag(probabilities.sum(axis=0)) - probabilities.T @ probabilities

    # Renormalise each simplex, and hold its largest entry still.
    chain, free, counts = np.eye(size), np.ones(size, dtype=bool), penalised_totals(family, vector)[1:]
    for part in simplexes:
        chain[part, part] -= np.exp(vector[part])
        free[part.start + np.argmax(vector[part])] = False
    information = -chain.T @ hessian @ chain
    for part in simplexes:
        share = np.exp(vector[part])
        information[part, part] += counts[part].sum() * (np.diag(share) - np.outer(share, share))

    # A share on the boundary, or a parameter that has run off to infinity, has no curvature to invert.
    flat = np.diag(information) < np.where(shares, 1e-2, 1e-3)
    free &= ~flat
    try:
        factor = np.linalg.cholesky(information[np.ix_(free, free)])
    except np.linalg.LinAlgError:
        return np.full(size, np.nan)
    errors = np.linalg.norm(np.linalg.solve(factor, chain[:, free].T), axis=0)
    for parameter in family.parameters:
        if parameter.support != "real":
            errors[family.parameters.slices[parameter.name]] *= np.exp(vector[family.parameters.slices[parameter.name]])
    return np.where((flat & ~(shares & (vector > -1))) | (errors == 0), np.nan, errors)
