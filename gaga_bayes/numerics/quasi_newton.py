"""BFGS, from a first guess at the inverse curvature. SciPy's steps take longer than our likelihoods do."""

from collections.abc import Callable

import numpy as np


class Correction:
    """What has been learned beyond the guess: a symmetric matrix, kept as the pairs of vectors that made it.

    With thousands of patterns the matrix itself would be huge.
    """

    def __init__(self, size: int) -> None:
        self._pairs = np.zeros((0, 2, size))

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        return (self._pairs @ vector)[:, ::-1].ravel() @ self._pairs.reshape(-1, len(vector))

    def learn(self, moved: np.ndarray, fall: np.ndarray, guessed: np.ndarray) -> None:
        """From a move, the fall in the gradient over it, and the move that the first guess gives for that fall."""
        if (overlap := moved @ fall) > 1e-12:
            implied = guessed + self @ fall
            pair = moved / overlap, (1 + fall @ implied / overlap) * moved / 2 - implied
            self._pairs = np.concatenate([self._pairs, [pair]])


def ascend(
    function: Callable[[np.ndarray], tuple[float, np.ndarray]],
    point: np.ndarray,
    guess: Callable[[np.ndarray], np.ndarray],
    tolerance: float,
    correction: Correction | None = None,
) -> np.ndarray:
    """Until the rise that is still expected is under the `tolerance`. `guess` takes a gradient to a move."""
    (value, gradient), correction = function(point), correction or Correction(len(point))
    for _ in range(1000):
        move = guess(gradient) + correction @ gradient
        if gradient @ move < 2 * tolerance:
            break
        move /= max(1.0, np.abs(move).max() / 2)
        for _ in range(20):
            new_value, new_gradient = function(point + move)
            if new_value > value:
                break
            move /= 3
        else:
            break
        correction.learn(move, gradient - new_gradient, guess(gradient - new_gradient))
        point, value, gradient = point + move, new_value, new_gradient
    return point
