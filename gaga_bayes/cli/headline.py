"""The lines that sum up a fit."""

import shlex
from collections.abc import Iterator
from contextlib import suppress

import gaga_bayes as gb
from gaga_bayes.errors import InputError

_MOST_PAIRS = 8


def headline(fitted: "gb.Fit") -> str:
    asked = [fitted.test(test) for test in fitted.tests] or [fitted]
    summary, lines = fitted.summary(), [line for each in asked for line in _calls(each)]
    if fold := summary["settings"].get("min_fold"):
        several = [each.tests[0] for each in asked if not _is_one_number(each)]
        but = f", but in {', '.join(map(repr, several))} a change of any size does" if several else ""
        lines.append(f"Only changes of more than {fold:g}-fold count{but}.")
    whose = ", for the paper's model" * (summary["settings"]["model"] == "gaga-glm")
    if table := summary.get("bootstrap"):
        rate = table["bootstrap_fdr"][table["fdr"].index(summary["fdr"])]
        lines.append(f"The bootstrap puts that rate at {rate:.1%}{whose}.")
    if table := summary.get("permutations"):
        share = table["share_with_calls"][table["fdr"].index(summary["fdr"])]
        lines.append(f"With the labels shuffled, {share:.0%} of fits call any feature{whose}.")
    return "\n".join(lines)


def _calls(fitted: "gb.Fit") -> Iterator[str]:
    """Those of one question. Each stratum has its own, and so has each pair among more than two groups."""
    summary = fitted.summary()
    calls = f"{summary['n_de']:,} of {summary['n_features']:,} features"
    rate = f"at a false discovery rate of {100 * summary['fdr']:g}%"
    if fitted.strata:
        shared = ", with evidence shared between strata" * ("pairs" in summary)
        yield f"{summary['tested']} Of {summary['n_features']:,} features, these are called {rate}{shared}:"
        for name, own in summary["strata"].items():
            ways = _up_and_down(fitted.stratum(name), ": ") if own["n_de"] else ""
            yield f"  In {name}, {own['n_de']:,}{ways}."
    elif fitted.tests:
        name = f"{fitted.tests[0]}: " * (fitted.tests[0] in summary["settings"].get("tests", ()))
        yield f"{name}{summary['model_details']['tested']} {calls} are called {rate}{_up_and_down(fitted, ': ')}."
    else:
        reference, *others = summary["groups"]
        yield f"{calls} differ between {', '.join(summary['groups'])} {rate}."
        yield f"The reference is {reference}: up means higher than in it."
        for level in others[:_MOST_PAIRS]:
            own = f" (genes --between {shlex.quote(f'{reference},{level}')})" if others[1:] else ""
            with suppress(InputError):  # No pattern tells the two apart.
                yield f"In {level}{_up_and_down(fitted, ', ', (reference, level) if others[1:] else None)}{own}."
        if others[_MOST_PAIRS:]:
            yield f"For the other {len(others) - _MOST_PAIRS} groups, use genes --between."


def _is_one_number(fitted: "gb.Fit") -> bool:
    from gaga_bayes.analysis.fit import any_record
    from gaga_bayes.posterior.answers import is_one_number

    return is_one_number(any_record(fitted).family)


def _up_and_down(fitted: "gb.Fit", start: str, between: tuple[str, str] | None = None) -> str:
    """Nothing, if the question is not about one fold change."""
    from gaga_bayes.analysis.fit import record_of

    if between is None and not _is_one_number(fitted):
        return ""
    answer = record_of(fitted).answer(between=between)
    folds = (answer.fold_changes[:, 0, 0] if answer.pairs else answer.columns["log2fc"])[answer.decision.call]
    up, down = (folds > 0).sum(), (folds < 0).sum()
    unsized = f", and {len(folds) - up - down:,} have no fold change" if up + down < len(folds) else ""
    return f"{start}{up:,} go up and {down:,} go down{unsized}"


def scale_taken(data: "gb.Dataset", declared: str) -> str:
    """What every run says of the scale."""
    if declared != "auto" or data.guess is None:
        return f"The values were read as {data.scale if declared == 'auto' else declared}."
    why = "They look like logarithms, and base 2 is assumed" if data.scale == "log2" else "That is how they look"
    return f"The values were read as {data.scale}. {why}; use --scale if it is wrong."
