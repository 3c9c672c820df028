"""The lines that sum up a fit."""

import shlex
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np

    from gaga_bayes import Dataset, Fit

_MOST_PAIRS = 8


def headline(fitted: "Fit") -> str:
    asked = [fitted.test(test) for test in fitted.tests]
    if fitted.strata:
        return "\n".join(map(_by_strata, asked or [fitted]))
    summary, lines = fitted.summary(), list(map(_of_test, asked)) or _of_groups(fitted)
    if fold := summary["settings"].get("min_fold"):
        lines.append(f"Only changes of more than {fold:g}-fold count.")
    whose = ", for the paper's model" * (summary["settings"]["model"] == "gaga-glm")
    if table := summary.get("bootstrap"):
        rate = table["bootstrap_fdr"][table["fdr"].index(summary["fdr"])]
        lines.append(f"The bootstrap puts that rate at {rate:.1%}{whose}.")
    if table := summary.get("permutations"):
        share = table["share_with_calls"][table["fdr"].index(summary["fdr"])]
        lines.append(f"With the labels shuffled, {share:.0%} of fits call any feature{whose}.")
    return "\n".join(lines)


def _by_strata(fitted: "Fit") -> str:
    summary = fitted.summary()
    lines = [
        f"{summary['tested']} Of {summary['n_features']:,} features, these are called at a false discovery rate of "
        f"{100 * summary['fdr']:g}%{', with evidence shared between strata' * ('pairs' in summary)}:"
    ]
    for name in fitted.strata:
        folds = fitted.stratum(name).genes(sort=False).query("call")["log2fc"]
        lines.append(f"  In {name}, {len(folds):,}{f': {_up_and_down(folds.to_numpy())}' if folds.count() else ''}.")
    return "\n".join(lines)


def _of_test(fitted: "Fit") -> str:
    from gaga_bayes.analysis.fit import record_of
    from gaga_bayes.posterior.answers import is_one_number

    summary, record, name = fitted.summary(), record_of(fitted), fitted.tests[0]
    said = f"{name}: " * (name in summary["settings"].get("tests", ())) + (
        f"{summary['model_details']['tested']} {summary['n_de']:,} of {summary['n_features']:,} features are called at "
        f"a false discovery rate of {100 * summary['fdr']:g}%"
    )
    if not is_one_number(record.family):
        return f"{said}."
    answer = record.answer()
    return f"{said}: {_up_and_down(answer.columns['log2fc'][answer.decision.call])}."


def _of_groups(fitted: "Fit") -> list[str]:
    """With more than two groups, each pair has its own calls."""
    from gaga_bayes.analysis.fit import record_of

    summary, record = fitted.summary(), record_of(fitted)
    reference, *others = summary["groups"]
    lines = [
        f"{summary['n_de']:,} of {summary['n_features']:,} features differ between {', '.join(summary['groups'])} "
        f"at a false discovery rate of {100 * summary['fdr']:g}%.",
        f"The reference is {reference}: up means higher than in it.",
    ]
    for g, level in enumerate(others[:_MOST_PAIRS], 1):
        if record.family.design.splits(0, g).any():
            answer = record.answer(between=(reference, level) if others[1:] else None)
            folds = answer.fold_changes[answer.decision.call, 0, 0]
            own = f" (genes --between {shlex.quote(f'{reference},{level}')})" if others[1:] else ""
            lines.append(f"In {level}, {_up_and_down(folds)}{own}.")
    if others[_MOST_PAIRS:]:
        lines.append(f"For the other {len(others) - _MOST_PAIRS} groups, use genes --between.")
    return lines


def _up_and_down(folds: "np.ndarray") -> str:
    up, down = (folds > 0).sum(), (folds < 0).sum()
    unsized = f", and {len(folds) - up - down:,} have no fold change" if up + down < len(folds) else ""
    return f"{up:,} go up and {down:,} go down{unsized}"


def scale_taken(data: "Dataset", declared: str) -> str:
    """What every run says of the scale."""
    if declared != "auto" or data.guess is None:
        return f"The values were read as {data.scale if declared == 'auto' else declared}."
    why = "They look like logarithms, and base 2 is assumed" if data.scale == "log2" else "That is how they look"
    return f"The values were read as {data.scale}. {why}; use --scale if it is wrong."
