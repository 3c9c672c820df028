"""The report's sentences and small tables."""

from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from gaga_bayes.data.wording import count
from gaga_bayes.posterior.estimates import convergence_warnings
from gaga_bayes.report.view import View

_METHODS = {"nuts": "the No-U-Turn sampler", "gibbs": "Gibbs sampling", "metropolis": "Metropolis sampling"}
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
}
_MOST_PATTERNS = 20
_MOST_ENTRIES = 8
_MOST_ONLY_IN_SETS, _MOST_ONLY_IN = 30, 300


@runtime_checkable
class DescribesItself(Protocol):
    @property
    def methods(self) -> list[str]:
        """Sentences on the model's options and findings, for a paper."""


def number(value: float | None, most_decimals: int | None = None) -> str:
    """Three significant digits."""
    if value is None or not np.isfinite(value):
        return ""
    if most_decimals is not None and abs(value) < 0.1:
        return f"{value:z.{most_decimals}f}"
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e7 else f"{value:#.3g}" if value else "0"


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def groups_phrase(levels: tuple[str, ...]) -> str:
    return f"the {len(levels)} groups" if len(levels) > 5 else f"{', '.join(levels[:-1])} and {levels[-1]}"


def explanation(view: View) -> str:
    """What follows the headline."""
    calls, (reference, *others) = view.calls, view.design.levels
    if not calls.size:
        return (
            "That does not show that the groups are alike: the changes may be too small for this many samples. "
            f"The best feature would be called at a rate of {view.decision.q_value.min():.1%}."
        )
    false = view.decision.expected_fdr * len(calls)
    expected = f"about {false:,.0f}" if false >= 1 else "fewer than one"
    text = f"If the model holds, expect {expected} of the calls to be false."
    if len(others) > 1:
        return text
    fold = view.record.genes.fold_changes[calls, 0, 0]
    sides = f"{(fold > 0).sum():,} higher and {(fold < 0).sum():,} lower in {others[0]} than in {reference}"
    return f"{sides}{f', and {n:,} with no fold change' if (n := np.isnan(fold).sum()) else ''}. {text}"


def convergence(view: View) -> tuple[str, str]:
    """A verdict, and a few words."""
    record = view.record
    if record.settings.method == "em":
        failed = any(warning.startswith("EM did not converge") for warning in record.warnings)
        return ("poor", "EM did not converge") if failed else ("good", "EM converged")
    troubled = convergence_warnings(record.estimates, record.statistics)
    return ("poor", "The chains need a look") if troubled else ("good", "The chains converged")


def check_summary(checks: pd.DataFrame | None) -> tuple[str, str]:
    tally = {v: n for v in ("poor", "fair", "good") if checks is not None and (n := (checks["verdict"] == v).sum())}
    if not tally:
        return "none", "Fit not checked"
    return next(iter(tally)), "Checks of fit: " + ", ".join(f"{n} {verdict}" for verdict, n in reversed(tally.items()))


def pattern_rows(view: View) -> tuple[list[dict[str, Any]], int]:
    """The patterns with most calls, and how many other patterns have any."""
    calls = np.bincount(view.pattern[view.calls], minlength=len(view.changed))
    order = [h for h in np.argsort(-calls, kind="stable") if calls[h]]
    codes, expected = view.design.codes, view.record.genes.probabilities.sum(axis=0)
    rows = [
        {"name": view.pattern_names[h], "code": codes[h], "calls": calls[h], "expected": expected[h]}
        for h in order[:_MOST_PATTERNS]
    ]
    return rows, len(order) - len(rows)


def only_in(view: View) -> tuple[list[dict[str, Any]], int]:
    """Features with no value in some group, by the groups that have them, and the number of further such sets."""
    notes, ids = view.data.notes, view.data.features["feature"].to_numpy(dtype=object)
    sets: dict[str, list[int]] = {}
    rows = view.all_rows
    for row in rows[pd.Series(notes[rows], dtype="string").str.startswith("only in ").to_numpy(dtype=bool)].tolist():
        # A feature that was not fitted has the reason after the groups.
        sets.setdefault(notes[row] if view.data.usable[row] else notes[row].rpartition("; ")[0], []).append(row)
    ordered = sorted(sets.items(), key=lambda item: -len(item[1]))
    listed = [
        {"note": note, "n": len(rows), "ids": ids[rows[:_MOST_ONLY_IN]].tolist()}
        for note, rows in ordered[:_MOST_ONLY_IN_SETS]
    ]
    return listed, len(ordered) - len(listed)


def estimate_rows(view: View) -> list[dict[str, Any]]:
    """A row for each hyper-parameter; of a long vector, for its largest entries."""
    rows = []
    for name, figures in view.record.estimates.items():
        table = pd.DataFrame({key: np.ravel(value) for key, value in figures.items()}, dtype=float)
        table["name"] = view.entry_names(name)
        first, *others = table.nlargest(_MOST_ENTRIES, "estimate").sort_index().to_dict("records")
        rows += [{**first, "meaning": _MEANINGS.get(name, "")}, *({**row, "meaning": ""} for row in others)]
    return rows


def methods(view: View) -> str:
    """A paragraph for a paper."""
    data, settings, sizes = view.data, view.record.settings, np.bincount(view.data.codes)
    groups = ", ".join(f"{level}: {size}" for level, size in zip(data.levels, sizes, strict=True))
    text = [f"We analysed {count(len(data.usable), 'feature')} in {len(data.codes):,} samples ({groups})."]
    if unfitted := int((~data.usable).sum()):
        text.append(f"{count(unfitted, 'feature')} could not be fitted and took no part.")
    if data.normalize:
        text.append(f"The samples were {data.normalize}-normalised.")
    if data.floor is not None:
        text.append(f"Values below {data.floor:g} were raised to it.")
    family = view.record.family
    text.append(f"The {data.fit_scale} values were fitted with {family.traits.description} (after Rossell 2009).")
    if isinstance(family, DescribesItself):
        text += family.methods
    if settings.method == "em":
        text.append("The hyper-parameters were estimated by maximum marginal likelihood, with the EM algorithm.")
    else:
        n_chains, n_draws = view.record.vectors.shape[:2]
        sampler = _METHODS.get(settings.method, "a sampler run outside this package")
        text.append(
            f"The hyper-parameters' posterior was drawn by {sampler}, in {count(n_chains, 'chain')} of "
            f"{count(n_draws, 'draw')}."
        )
    text.append(
        f"Each feature's posterior probability was found for {len(view.changed):,} patterns of equal and different "
        "means. We called the longest list of features whose mean posterior probability of no difference was at most "
        f"{view.fdr:g}, which bounds the Bayesian false discovery rate. Fold changes are posterior medians with 95% "
        "intervals, given that the two groups differ."
    )
    text.append(f"The software was gaga_bayes {view.record.versions['gaga_bayes']}.")
    return " ".join(text)


def setting_rows(view: View) -> list[tuple[str, str]]:
    def shown(value: Any) -> str:
        if isinstance(value, dict):
            value = [f"{key} ~ {entry}" for key, entry in value.items()]
        if isinstance(value, list):
            return ", ".join(map(str, value[:15])) + (f" and {len(value) - 15:,} more" if len(value) > 15 else "")
        return str(value)

    settings = view.record.all_settings(view.fdr)
    return [(name, shown(value)) for name, value in settings.items() if value is not None]
