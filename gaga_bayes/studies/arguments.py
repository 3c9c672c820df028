"""Checks of the arguments that several studies take."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gaga_bayes.errors import InputError, whole_number
from gaga_bayes.findings import announce, as_warnings

LARGEST_SIZE = 100_000


def as_numbers(values: Any) -> np.ndarray:
    """None at all, if they are not numbers."""
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        return np.zeros(0)


def settled_seed(seed: int | None) -> int:
    """The seed, or a new one that can be recorded."""
    return int(np.random.default_rng().integers(2**31)) if seed is None else whole_number("--seed", seed, 0)


def total_sizes(sizes: int | Iterable[int], held: Sequence[int] | np.ndarray, way_on: str = "") -> list[int]:
    """Total sizes of a group, in rising order, given how many samples each group has."""
    sizes = sizes if isinstance(sizes, Iterable) else [sizes]
    listed = sorted({whole_number("Each of --sizes", n, 2) for n in sizes})
    if not listed or listed[-1] > LARGEST_SIZE:
        raise InputError(f"--sizes needs at least one size, and none above {LARGEST_SIZE:,}.")
    if listed[0] < min(held):
        raise InputError(
            f"A size is a group's total, with the samples in hand, and every group already has at least {min(held)}. "
            f"Give --sizes of {min(held)} or more, not {listed[0]}.{way_on}"
        )
    return listed


def announced(messages: Iterable[str]) -> tuple[str, ...]:
    """Issue each message, as a warning unless it is a `Finding` that says otherwise, and return them to be kept."""
    kept = tuple(messages)
    announce(as_warnings(kept, "study"))
    return tuple(map(str, kept))
