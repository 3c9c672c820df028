"""The report's sentences and small tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.checks.inference import convergence_warnings
from gaga_bayes.data.labels import as_text
from gaga_bayes.report.arrangement import Arrangement
from gaga_bayes.report.comparisons import Comparison
from gaga_bayes.report.sample_charts import names_of
from gaga_bayes.report.view import View
from gaga_bayes.studies.exploration import Exploration

_MEANINGS = {
    "alpha0": "how alike the features' means are",
    "nu": "one over the typical mean",
    "beta": "how alike the features' CVs are",
    "mu": "the mean of the features' 1/CV²",
    "alpha": "1/CV², for every feature",
    "kappa": "the variance within a group over that between features",
    "pi": "the share of features in each pattern",
    "rho": "the share of features in each component",
    "omega": "the share of changes of each size, smallest first",
    "pi_adjusted": "pi, once unwanted variation is taken out",
    "omega_adjusted": "omega, likewise",
    "precision_shape": "how alike the features' variances are",
    "typical_variance": "of a log2 value, at the middle level",
    "chance_share": "the share of the differences along hidden factors that is taken as unwanted variation",
    "null_inflation": "how much more unchanged features vary between groups than within them",
}
_OF_COUNTS = {"typical_variance": "of a log2 expression at the middle level, beyond the counts' Poisson noise"}
UNMEASURED = (
    "† One group has no value, so the size of the change is not measured: it rests on the other features, and the true "
    "change may be far larger."
)
_MOST_ENTRIES = 8
_MOST_SAMPLES, _MOST_COLUMNS, _LONGEST_CELL = 1000, 20, 60


def number(value: float | None, most_decimals: int | None = None) -> str:
    """Three significant digits."""
    if value is None or not np.isfinite(value):
        return ""
    if most_decimals is not None and abs(value) < 0.1:
        return f"{value:z.{most_decimals}f}"
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e7 else f"{value:#.3g}" if value else "0"


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def joined(parts: Sequence[str], separator: str = ", ") -> str:
    return f"{separator.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else parts[0]


def readable(pattern: str) -> str:
    return pattern.replace("!=", " ≠ ").replace("=", " = ")


def question(comparison: Comparison) -> str:
    """Completes "features differ"."""
    if comparison.test:
        return f"by the test of {comparison.name}"
    levels, fold = comparison.view.data.levels, comparison.direction
    names = [levels[g] for g in fold.pair] if fold and fold.pair else levels
    return f"between the {len(names)} groups" if len(names) > 5 else f"between {joined(names)}"


def explanation(comparison: Comparison) -> str:
    """What follows the headline."""
    decision = comparison.answer.decision
    if not decision.call.any():
        return (
            "That does not show that there is no difference: the changes may be too small for this many samples. "
            f"The best features are shown all the same; the first would be called at {decision.q_value.min():.1%}."
        )
    false = decision.expected_fdr * decision.call.sum()
    expected = f"about {false:,.0f}" if false >= 1 else "fewer than one"
    sides = ""
    if fold := comparison.direction:
        changes = fold.values[comparison.call, 0]
        unknown = f", and {n:,} with no fold change" if (n := np.isnan(changes).sum()) else ""
        sides = f"{(changes > 0).sum():,} {fold.up} and {(changes < 0).sum():,} {fold.down}{unknown}. "
    return f"{sides}If the model holds, expect {expected} of the calls to be false."


def card_captions(view: View, layout: Arrangement) -> dict[str, str]:
    """For each kind of value that differs from those before it."""
    said = {"given": "The reads as counted." if view.counts else "The values as they were fitted."}
    if view.counts:
        lengths = " and the gene's relative length there" * (view.data.lengths is not None)
        said["normalized"] = f"Reads over their sample's size factor{lengths}."
    elif view.scaled.offsets.any():
        said["normalized"] = "Each sample's offset is taken out."
    if terms := layout.removal.terms:
        start = "Normalised counts, on a log2 scale with an even variance" if view.counts else "Normalised values"
        said["adjusted"] = f"{start}, less the fitted effect of {joined(terms)}."
    drawn = {
        "groups": "A line is the mean of a group's points, and its bar their 95% interval.",
        "lines": "The lines join the points' means, which have 95% intervals.",
        "slope": "A line is fitted to the points, with its 95% band.",
        "curve": "The formula's curve is fitted to the points, with its 95% band.",
    }[layout.kind]
    return {kind: f"{words} {drawn}" for kind, words in said.items()}


def convergence(view: View) -> tuple[str, str]:
    """A verdict, and a few words."""
    record = view.record
    if record.settings.method == "em":
        failed = any(warning.startswith("EM did not converge") for warning in record.warnings)
        return ("poor", "EM did not converge") if failed else ("good", "EM converged")
    troubled = convergence_warnings(record.estimates, record.statistics)
    return ("poor", "The chains need a look") if troubled else ("good", "The chains converged")


def check_summary(checks: list[dict[Any, Any]]) -> tuple[str, str]:
    """The worst verdict, and a tally. Checks that were not run leave the whole short of good."""
    verdicts = [check["verdict"] for check in checks]
    tally = {verdict: n for verdict in ("good", "fair", "poor", "not checked") if (n := verdicts.count(verdict))}
    if set(tally) <= {"not checked"}:
        return "none", "Fit not checked"
    worst = next(verdict for verdict in ("poor", "fair", "not checked", "good") if verdict in tally)
    return worst.replace("not checked", "none"), "Checks of fit: " + ", ".join(f"{n} {v}" for v, n in tally.items())


def pattern_rows(view: View) -> pd.DataFrame:
    """The patterns that have calls, commonest first, with the mean probability of each among them."""
    assigned, call = view.own.answer.patterns, view.own.call
    rows = pd.Series(assigned.probability[call]).groupby(assigned.index[call]).agg(calls="size", sure="mean")
    rows["name"] = [readable(label) for label in np.array(assigned.design.labels)[rows.index]]
    rows["code"] = np.array(assigned.design.codes)[rows.index]
    return rows.sort_values("calls", ascending=False, kind="stable")


def estimate_rows(view: View) -> list[dict[str, Any]]:
    """A row for each hyper-parameter; of a long vector, for its largest entries."""
    rows, meanings = [], _MEANINGS | (_OF_COUNTS if view.counts else {})
    for name, figures in view.record.estimates.items():
        columns = {key: np.ravel(value).astype(float) for key, value in figures.items()}
        names, meaning = view.entry_names(name), meanings.get(name, "")
        for k in sorted(np.argsort(-columns["estimate"], kind="stable")[:_MOST_ENTRIES]):
            rows.append({"name": names[k], "meaning": meaning} | {key: own[k] for key, own in columns.items()})
            meaning = ""
    return rows


def setting_rows(view: View) -> list[tuple[str, str]]:
    def shown(value: Any) -> str:
        if isinstance(value, dict):
            value = [f"{key} ~ {entry}" for key, entry in value.items()]
        if isinstance(value, list):
            return ", ".join(map(str, value[:15])) + (f" and {len(value) - 15:,} more" if len(value) > 15 else "")
        return str(value)

    settings = view.record.all_settings(view.fdr)
    return [(name, shown(value)) for name, value in settings.items() if value not in (None, [])]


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
    names = names_of(samples)[:_MOST_SAMPLES]
    return {"texts": texts, "numbers": numbers, "names": names, "cut": sheet.shape != samples.sheet.shape}
