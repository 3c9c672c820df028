"""From what the user gave to a model bound to checked data."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from gaga_bayes.data import Prepared, prepare, read
from gaga_bayes.design.patterns import PatternList, make_design
from gaga_bayes.errors import InputError
from gaga_bayes.families import family_named, model_options
from gaga_bayes.families.base import Family

_MODEL_OPTIONS = ("components", "unequal_cv", "tail_weight", "integral", "formula", "factors")


class Setup(NamedTuple):
    data: Prepared
    family: Family
    settings: dict[str, Any]


def set_up(
    data: Any,
    *,
    samples: Any = None,
    group: Any = "group",
    levels: Sequence[Any] | str | None = None,
    patterns: PatternList = None,
    model: str = "gaga",
    scale: str = "auto",
    fit_on: str = "given",
    floor: float | None = None,
    normalize: str | None = None,
    **given: Any,
) -> Setup:
    if unknown := [name for name in given if name not in _MODEL_OPTIONS]:
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    kind, options = family_named(model), model_options(model, given)
    if kind.needs_linear and fit_on == "log2":
        raise InputError(f"The model {model} takes logarithms itself, so it cannot be fitted with --fit-on log2.")
    prepared = prepare(
        read(data, samples=samples),
        group=group,
        levels=levels,
        scale=scale,
        fit_on="linear" if kind.needs_linear and fit_on == "given" else fit_on,
        floor=floor,
        normalize=normalize,
        warn_brightness=not kind.adjusts_brightness,
    )
    design = make_design(prepared.levels, patterns)
    family = kind(kind.summarise(prepared, design, options), design, options, prepared.fit_scale)
    settings = {
        "model": model,
        **options,
        "group": prepared.group,
        "levels": list(design.levels),
        "patterns": design.codes,
        "scale": prepared.scale,
        "fit_on": prepared.fit_scale,
        "floor": None if floor is None else float(floor),
        "normalize": normalize,
    }
    return Setup(prepared, family, settings)
