"""Each gene's variance components, for many genes at once."""

import numpy as np

_ROUNDS = 3
_BLOCK_STEPS, _MOST_STEPS = 8, 1000  # Only rounding could take it to the second.
_LEAST_RESIDUAL = 0.05


def variance_shares(centred: np.ndarray, terms: list[np.ndarray]) -> np.ndarray:
    """(genes, terms + 1): the share of each term, whose columns have independent effects, and last the residual's.

    This is Rao's MINQUE, held to values that are not negative: one scoring step of REML. All genes step from the same
    point, their mean shares, so the weights are worked out once. In a balanced design the start does not matter.
    """
    n = centred.shape[1]
    terms, start = [*terms, np.eye(n)], np.ones(len(terms) + 1)
    for step in range(_ROUNDS):
        inverse = np.linalg.inv(sum(share * z @ z.T for share, z in zip(start, terms, strict=True)))
        weights = inverse - np.outer(inverse.sum(axis=0), inverse.sum(axis=0)) / inverse.sum()  # Less the mean.
        weighted = [weights @ z for z in terms]
        information = np.array([[np.sum((z.T @ w) ** 2) for w in weighted] for z in terms])
        information += 1e-6 * np.diag(np.diag(information))  # Terms that the design cannot part then share alike.
        genes = centred if step == _ROUNDS - 1 else centred[:: len(centred) // 500 + 1]
        found = _non_negative(information, np.column_stack([np.sum((genes @ w) ** 2, axis=1) for w in weighted]))
        shares = found / found.sum(axis=1, keepdims=True)
        start = shares.mean(axis=0)
        start[-1] = max(start[-1], _LEAST_RESIDUAL)
    return shares


def _non_negative(information: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Non-negative least squares from normal equations, for all the rows of `scores` at once, by principal pivoting.

    At first every term that is wrongly free or wrongly zero changes sides. Then only the first does, which is slower
    but cannot cycle (Murty, 1974).
    """
    found, free = np.linalg.solve(information, scores.T).T, np.ones(scores.shape, dtype=bool)
    for step in range(_MOST_STEPS):
        wrong = np.where(free, found < 0, found @ information < scores * (1 - 1e-9))
        if not len(rows := np.flatnonzero(wrong.any(axis=1))):
            break
        free ^= wrong if step < _BLOCK_STEPS else wrong & (wrong.cumsum(axis=1) == 1)
        own = np.where(free[rows, :, None] & free[rows, None], information, np.eye(len(information)))
        found[rows] = np.linalg.solve(own, (scores * free)[rows, :, None])[..., 0]
    return np.maximum(found, 0.0)
