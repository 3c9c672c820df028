"""From what the user gave to a model bound to checked data."""

from dataclasses import fields
from typing import Any, NamedTuple

from gaga_bayes.analysis.settings import Selection
from gaga_bayes.data import Prepared, prepare, read
from gaga_bayes.design.patterns import make_design
from gaga_bayes.errors import InputError
from gaga_bayes.families import family_named, model_options
from gaga_bayes.families.base import Family, Traits


class Setup(NamedTuple):
    data: Prepared
    family: Family


def set_up(data: Any, *, model: str = "gaga", **given: Any) -> Setup:
    """Keywords end here: each of `given` is a field of `Selection` or of the model's options."""
    selection = Selection(**{field.name: given.pop(field.name) for field in fields(Selection) if field.name in given})
    kind, options = family_named(model), model_options(model, given)
    prepared = _prepared(data, selection, kind.traits)
    return Setup(prepared, kind.bind(prepared, make_design(prepared.levels, selection.patterns), options))


def _prepared(data: Any, selection: Selection, traits: Traits) -> Prepared:
    if traits.needs_linear and selection.fit_on == "log2":
        raise InputError(f"The model {traits.name} takes logarithms itself, so it cannot be fitted with --fit-on log2.")
    return prepare(
        read(data, samples=selection.samples),
        group=selection.group,
        levels=selection.levels,
        scale=selection.scale,
        fit_on="linear" if traits.needs_linear and selection.fit_on == "given" else selection.fit_on,
        floor=selection.floor,
        normalize=selection.normalize,
        warn_brightness=not traits.adjusts_brightness,
    )
