"""The pages' tables that span the tests or the samples."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gaga_bayes.data.labels import as_text
from gaga_bayes.findings import Finding, by_severity, who_has
from gaga_bayes.report.comparisons import Comparison
from gaga_bayes.report.sample_charts import names_of
from gaga_bayes.studies.exploration import Exploration

_MOST_CROSSED = 12
_MOST_SAMPLES, _MOST_COLUMNS, _LONGEST_CELL = 1000, 20, 60


def by_test(findings: Mapping[str, Sequence[Finding]]) -> dict[Finding, list[str]]:
    """Each with its tests, unless it is of all. The most severe come first, whatever the order of the tests."""
    tests = who_has({name: findings[name] for name in sorted(findings)})
    return {finding: tests[finding] for finding in by_severity(tests)}


def of_comparisons(comparisons: list[Comparison]) -> list[dict[str, Any]]:
    calls = np.array([each.call for each in comparisons])
    changes = np.array([each.change if each.direction else np.full(calls.shape[1], np.nan) for each in comparisons])
    # The test of any difference between the groups is the sum of the pairs, and not one more of them.
    peers = np.array([each.test is not None or len(each.folds) == 1 for each in comparisons])
    return tally([each.name for each in comparisons], calls, changes, peers)


def tally(names: list[str], calls: np.ndarray, changes: np.ndarray, peers: np.ndarray) -> list[dict[str, Any]]:
    """Each list's calls: which way they go, how many are in none of its `peers`, and how many it shares with each."""
    alone = calls[peers].sum(axis=0) == 1
    return [
        {
            "name": name,
            "calls": call.sum(),
            "up": None if np.isnan(change).all() else np.sum(change[call] > 0),
            "down": None if np.isnan(change).all() else np.sum(change[call] < 0),
            "alone": np.sum(call & alone) if peer else None,
            "shared": (calls & call).sum(axis=1).tolist() if len(calls) <= _MOST_CROSSED else [],
        }
        for name, call, change, peer in zip(names, calls, changes, peers, strict=True)
    ]


def sheet_table(samples: Exploration, weights: np.ndarray | None = None) -> dict[str, Any]:
    """The sheet, and then what was measured of each sample."""
    sheet = samples.sheet.iloc[:_MOST_SAMPLES, :_MOST_COLUMNS]
    texts = [(str(name), [as_text(cell)[:_LONGEST_CELL] for cell in column]) for name, column in sheet.items()]
    measured = samples.libraries.assign(**samples.components.iloc[:, :2])
    numbers = [
        (name.replace("_", " "), [f"{x:,.0f}" if name in ("total", "detected") else f"{x:z.2f}" for x in column])
        for name, column in (measured if weights is None else measured.assign(weight=weights)).items()
        if column.any()
    ]
    return {
        "texts": texts,
        "numbers": numbers,
        "names": names_of(samples)[:_MOST_SAMPLES],
        "marked": samples.marked,
        "cut": sheet.shape != samples.sheet.shape,
    }
