"""From what the user gave to a model bound to checked data."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, cast

from gaga_bayes.analysis.settings import Selection, taken
from gaga_bayes.checks import check_data
from gaga_bayes.data import Dataset, Prepared, prepare
from gaga_bayes.data.counts import COUNTS
from gaga_bayes.data.groups import is_measurement, only_group
from gaga_bayes.data.labels import column_titled
from gaga_bayes.data.offsets import with_control_features, with_size_factors
from gaga_bayes.data.wording import quote
from gaga_bayes.design.formula import Factor, Formula, parse_formula, term_name
from gaga_bayes.design.patterns import make_design
from gaga_bayes.design.questions import implied_formula
from gaga_bayes.errors import InputError
from gaga_bayes.families import PAPER, REGRESSION, family_named, model_options
from gaga_bayes.families.base import Family, Traits
from gaga_bayes.findings import Finding
from gaga_bayes.io import read
from gaga_bayes.io.tests import read_tests

READING = ("samples", "sum_by", "lengths", "subset", "annotation")
_PAPER_ONLY = ("components", "unequal_cv", "tail_weight", "integral", "fit_on")


class Setup(NamedTuple):
    data: Prepared
    family: Family


def chosen_model(options: Mapping[str, Any]) -> tuple[str, list[Finding]]:
    """For these arguments of `fit`. With a note, if options that only the paper's models take have chosen it."""
    if options.get("model") is not None:
        return options["model"], []
    given, priors = {**options, "unequal_cv": options.get("unequal_cv") or None}, options.get("priors")
    paper_only = [name for name in _PAPER_ONLY if given.get(name) is not None]
    if priors == "bioconductor" or (isinstance(priors, Mapping) and priors.keys() & {"alpha0", "nu", "beta", "mu"}):
        paper_only.append("priors")
    if not paper_only or _needs_regression(options):
        return REGRESSION, []
    model = "migaga" if "components" in paper_only else PAPER
    flags = " and ".join(f"--{name.replace('_', '-')}" for name in paper_only)
    note = f"The model is {model}, and not {REGRESSION}, as only the paper's models take {flags}."
    return model, [Finding(note, "model")]


def _needs_regression(options: Mapping[str, Any]) -> bool:
    get = options.get
    return bool(get("formula") or get("test") or get("tests")) or get("factors") is not None or get("scale") == COUNTS


def set_up(data: Any, *, model: str | None = None, **given: Any) -> Setup:
    """Keywords end here: each of `given` is for `read`, or a field of `Selection` or of the model's options.

    With no `model`, as for `build_model` and `Fit.from_trace`, it is the paper's wherever that applies.
    """
    if model is None and _needs_regression(given):
        model = REGRESSION
    reading, selection = {name: given.pop(name, None) for name in READING}, taken(Selection, given)
    given = _with_named_tests(given)
    if model is not None:
        model_options(model, given)  # A slip is refused before a long read.
    dataset = read(data, **reading)
    if model is None:
        own = given.get("unequal_cv") or given.get("tail_weight") is not None or given.get("components") is not None
        model = REGRESSION if _as_counts(dataset, selection) and not own else PAPER
    kind, options = family_named(model), model_options(model, given)
    if regression := model == REGRESSION:
        dataset, selection, options = _with_question(dataset, selection, options)
    prepared = _with_offsets(_prepared(dataset, selection, kind.traits), selection, model, given.get("offsets"))
    prepared, study = check_data(
        dataset,
        prepared,
        options.formula if regression else None,
        regression=regression,
        offsets=given.get("offsets") is not False,
        independent=selection.independent,
    )
    design = make_design(prepared.levels, selection.patterns)
    if regression:
        return Setup(prepared, cast(Any, kind).bind(prepared, design, replace(options, formula=study.text), study))
    return Setup(prepared, kind.bind(prepared, design, options))


def _with_named_tests(given: dict[str, Any]) -> dict[str, Any]:
    """Those of a file or a mapping follow those of `test`."""
    if (named := given.get("tests")) is None:
        return given
    named = read_tests(named) if isinstance(named, str | os.PathLike) else named
    if not isinstance(named, Mapping) or not all(isinstance(t, str) and t.strip() for t in (*named, *named.values())):
        raise InputError(f"tests must be a file, or a mapping such as {{'treated': 'B - A'}}, not {named!r}.")
    first, named = given.get("test") or (), {name.strip(): text.strip() for name, text in named.items()}
    test = (*(first if isinstance(first, list | tuple) else [first]), *named)
    return given | {"test": test, "tests": {name: text for name, text in named.items() if name != text} or None}


def _as_counts(dataset: Dataset, selection: Selection) -> bool:
    """Counts that were only recognised stay plain values for one who asks for what only those can have."""
    as_given = selection.floor is None and selection.normalize is None and selection.fit_on in (None, "given")
    return selection.scale == COUNTS or (selection.scale == "auto" and dataset.scale == COUNTS and as_given)


def _with_question(dataset: Dataset, selection: Selection, options: Any) -> tuple[Dataset, Selection, Any]:
    """The fit has no groups if its formula has no use for them. A formula of one term then needs no test."""
    group = selection.group
    if options.formula is None:
        texts = [options.tests.get(name, name) for name in options.test]
        implied = implied_formula(texts, list(dataset.samples), group if isinstance(group, str) else "group")
        options = replace(options, formula=implied)
    if options.formula is not None and isinstance(group, str | None):
        formula = parse_formula(options.formula, list(dataset.samples))
        # A single level chooses the samples in which the terms are tested.
        if group is not None and (alone := only_group(dataset, group, selection.levels)) is not None:
            dataset, group = alone, None
        if group is None or not _needs_groups(dataset, selection, formula, tested=bool(options.test)):
            selection = replace(selection, group=None, levels=None)
            options = replace(options, test=options.test or _only_term(formula, group))
    if options.test and selection.patterns is not None:
        raise InputError("--patterns are about the groups, and --test asks something else. Give one or the other.")
    return dataset, selection, options


def _needs_groups(dataset: Dataset, selection: Selection, formula: Formula, *, tested: bool) -> bool:
    """Groups that were asked for are needed even if no column has them: that is refused later, with the columns."""
    if selection.levels is not None:
        return True
    column = column_titled(dataset.samples, selection.group)
    if column is None:
        return selection.group != "group" or formula.uses("group")
    as_factor = {Factor(column), Factor(column, "C")} & set(formula.factors)
    return not tested or (bool(as_factor) and not is_measurement(dataset.samples[column]))


def _only_term(formula: Formula, group: str | None) -> str:
    if len(formula.fixed) == 1:
        return term_name(formula.fixed[0])
    if group is None:
        raise InputError(f"Within one group, name a term with --test: {formula.listed}.")
    raise InputError(
        f"The samples have no column {quote(group)}, so say what to test. Name the groups' column with --group, or "
        f"a term with --test: {formula.listed}."
    )


def _prepared(dataset: Dataset, selection: Selection, traits: Traits) -> Prepared:
    fit_on = selection.fit_on or "given"
    if traits.needs_linear and fit_on == "log2":
        raise InputError(f"The model {traits.name} takes logarithms itself, so it cannot be fitted with --fit-on log2.")
    if selection.scale == COUNTS and not traits.takes_counts:
        raise InputError(f"The model {traits.name} is not for counts. Leave out --model, or use --model {REGRESSION}.")
    if dataset.scale == COUNTS and not (traits.takes_counts and _as_counts(dataset, selection)):
        dataset = replace(dataset, scale="linear")
    return prepare(
        dataset,
        group=selection.group,
        levels=selection.levels,
        scale=selection.scale,
        fit_on="linear" if traits.needs_linear and fit_on == "given" else fit_on,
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
