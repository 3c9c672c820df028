"""From what the user gave to a model bound to checked data."""

import os
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple

from gaga_bayes.analysis.settings import Selection
from gaga_bayes.checks import check_data
from gaga_bayes.data import Dataset, Prepared, prepare
from gaga_bayes.data.counts import COUNTS
from gaga_bayes.data.groups import is_measurement, only_group
from gaga_bayes.data.labels import column_titled
from gaga_bayes.data.offsets import with_control_features, with_size_factors
from gaga_bayes.data.wording import listing, quote
from gaga_bayes.design.formula import Factor, Formula, parse_formula, term_name
from gaga_bayes.design.patterns import make_design
from gaga_bayes.design.questions import implied_formula
from gaga_bayes.errors import InputError
from gaga_bayes.families import PAPER, REGRESSION, family_named, model_options
from gaga_bayes.families.base import Family, Traits
from gaga_bayes.io import read
from gaga_bayes.io.tests import read_tests


class Setup(NamedTuple):
    data: Prepared
    family: Family


def set_up(data: Any, *, model: str | None = None, **given: Any) -> Setup:
    """Keywords end here: each of `given` is a field of `Selection` or of the model's options."""
    selection = Selection(**{field.name: given.pop(field.name) for field in fields(Selection) if field.name in given})
    reading = {name: given.pop(name, None) for name in ("sum_by", "lengths", "subset", "annotation")}
    _gather_tests(given)
    if model is not None:
        model_options(model, given)  # A slip is refused before a long read.
    dataset = read(data, samples=selection.samples, **reading)
    model = model or _chosen_model(dataset, selection, given)
    if given.get("formula") is None and given.get("test") and model == REGRESSION:
        given["formula"] = _formula_for_tests(dataset, selection, model_options(model, given))
    if given.get("formula") is not None and model == REGRESSION:
        dataset, selection = _within_one_group(dataset, selection)
        selection, given["test"] = _question(dataset, selection, given["formula"], given.get("test"))
    kind, options = family_named(model), model_options(model, given)
    if given.get("test") and selection.patterns is not None:
        raise InputError("--patterns are about the groups, and --test asks something else. Give one or the other.")
    prepared = _prepared(dataset, selection, kind.traits)
    prepared = _with_offsets(prepared, selection, model, given.get("offsets"))
    prepared, formula = check_data(
        dataset,
        prepared,
        given.get("formula"),
        regression=model == REGRESSION,
        offsets=given.get("offsets") is not False,
        independent=selection.independent,
    )
    options = options if formula is None else replace(options, formula=formula)
    return Setup(prepared, kind.bind(prepared, make_design(prepared.levels, selection.patterns), options))


def _gather_tests(given: dict[str, Any]) -> None:
    """Named tests, from a file or a mapping, follow those of `test`."""
    if (named := given.get("tests")) is None:
        return
    named = read_tests(named) if isinstance(named, str | os.PathLike) else named
    if not isinstance(named, Mapping) or not all(isinstance(t, str) and t.strip() for t in (*named, *named.values())):
        raise InputError(f"tests must be a file, or a mapping such as {{'treated': 'B - A'}}, not {named!r}.")
    first, named = given.get("test") or (), {name.strip(): text.strip() for name, text in named.items()}
    given["test"] = (*(first if isinstance(first, list | tuple) else [first]), *named)
    given["tests"] = {name: text for name, text in named.items() if name != text} or None


def _formula_for_tests(dataset: Dataset, selection: Selection, options: Any) -> str | None:
    group = selection.group if isinstance(selection.group, str) else "group"
    return implied_formula([options.tests.get(name, name) for name in options.test], list(dataset.samples), group)


def _as_counts(dataset: Dataset, selection: Selection) -> bool:
    """Counts that were only recognised stay plain values for one who asks for what only those can have."""
    as_given = selection.floor is None and selection.normalize is None and selection.fit_on == "given"
    return selection.scale == COUNTS or (selection.scale == "auto" and dataset.scale == COUNTS and as_given)


def _chosen_model(dataset: Dataset, selection: Selection, given: dict[str, Any]) -> str:
    """For `build_model` and `Fit.from_trace`, which keep to the paper's model wherever it applies."""
    if any(given.get(name) is not None for name in ("formula", "test", "factors")) or selection.scale == COUNTS:
        return REGRESSION
    own = given.get("unequal_cv") or given.get("tail_weight") is not None or given.get("components") is not None
    return REGRESSION if _as_counts(dataset, selection) and not own else PAPER


def _within_one_group(dataset: Dataset, selection: Selection) -> tuple[Dataset, Selection]:
    """With a formula, a single level chooses the samples in which its terms are tested."""
    if (
        not isinstance(selection.group, str)
        or (alone := only_group(dataset, selection.group, selection.levels)) is None
    ):
        return dataset, selection
    return alone, replace(selection, group=None, levels=None)


def _question(dataset: Dataset, selection: Selection, text: str, test: Any) -> tuple[Selection, Any]:
    """The fit has no groups if its formula has no use for them. A formula of one term then needs no test."""
    formula, group = parse_formula(text), selection.group
    if group is not None and _needs_groups(dataset, selection, formula, tested=bool(test)):
        return selection, test
    if not test and len(formula.fixed) != 1:
        terms = listing(map(term_name, formula.fixed), 12)
        if group is None:
            raise InputError(f"Within one group, name a term with --test: {terms}.")
        raise InputError(
            f"The samples have no column {quote(group)}, so say what to test. Name the groups' column with --group, or "
            f"a term with --test: {terms}."
        )
    return replace(selection, group=None), test or term_name(formula.fixed[0])


def _needs_groups(dataset: Dataset, selection: Selection, formula: Formula, *, tested: bool) -> bool:
    """Groups that were asked for are needed even if no column has them: that is refused later, with the columns."""
    group = selection.group
    if not isinstance(group, str) or selection.levels is not None:
        return True
    column = column_titled(dataset.samples, group)
    if column is None:
        return group != "group" or formula.uses(group)
    as_factor = any({Factor(column), Factor(column, "C")} & set(term) for term in formula.fixed)
    return not tested or (as_factor and not is_measurement(dataset.samples[column]))


def _prepared(dataset: Dataset, selection: Selection, traits: Traits) -> Prepared:
    if traits.needs_linear and selection.fit_on == "log2":
        raise InputError(f"The model {traits.name} takes logarithms itself, so it cannot be fitted with --fit-on log2.")
    if selection.scale == COUNTS and not traits.takes_counts:
        raise InputError(f"The model {traits.name} is not for counts. Leave out --model, or use --model {REGRESSION}.")
    counts = traits.takes_counts and _as_counts(dataset, selection)
    return prepare(
        dataset if counts or dataset.scale != COUNTS else replace(dataset, scale="linear"),
        group=selection.group,
        levels=selection.levels,
        scale=selection.scale,
        fit_on="linear" if traits.needs_linear and selection.fit_on == "given" else selection.fit_on,
        floor=selection.floor,
        normalize=selection.normalize,
    )


def _with_offsets(data: Prepared, selection: Selection, model: str, offsets: bool | None) -> Prepared:
    controls, column = selection.control_features, selection.size_factors
    ways = {"--control-features": controls, "--size-factors": column}
    if not (flags := [flag for flag, value in ways.items() if value is not None]):
        return data
    if model != REGRESSION:
        raise InputError(f"The model {model} takes no {flags[0]}. Use --model {REGRESSION}.")
    flags += ["--no-offsets"] * (offsets is False) + ["--normalize"] * bool(data.normalize and column)
    if flags[1:]:
        raise InputError(f"{flags[0]} and {flags[1]} each say how to scale the samples. Give one or the other.")
    return with_control_features(data, controls) if column is None else with_size_factors(data, column)
