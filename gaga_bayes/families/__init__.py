"""One module a model. A new model is a new module here, and a line in `_FAMILIES`."""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from gaga_bayes.errors import InputError

if TYPE_CHECKING:
    from gaga_bayes.families.base import Family

# Loaded on demand, so that a fit pays only for the model that it uses.
_FAMILIES = {
    "gaga": "gaga.GaGa",
    "migaga": "migaga.MiGaGa",
    "ga": "ga.Ga",
    "lognormal": "lognormal.LogNormal",
    "gaga-glm": "glm.GaGaGLM",
}
INTEGRALS = ("quadrature", "gamma")
# What a model that lacks an option already does, so that asking for it is no error.
_HARMLESS: dict[str, tuple[Any, ...]] = {"integral": INTEGRALS, "unequal_cv": (False,), "tail_weight": (0,)}


def family_named(name: str) -> type["Family"]:
    if name not in _FAMILIES:
        raise InputError(f"--model must be one of {', '.join(_FAMILIES)}, not {name!r}.")
    module, _, kind = _FAMILIES[name].rpartition(".")
    return getattr(import_module(f"{__name__}.{module}"), kind)


def model_options(name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The model's defaults, with the options that are not None in their place. Another model's option is refused."""
    defaults = family_named(name).defaults
    given = {
        key: value.item() if hasattr(value, "item") else value for key, value in given.items() if value is not None
    }
    if given.get("integral", INTEGRALS[0]) not in INTEGRALS:
        raise InputError(f"--integral must be one of {', '.join(INTEGRALS)}, not {given['integral']!r}.")
    for key, value in given.items():
        if key not in defaults and value not in _HARMLESS.get(key, ()):
            takers = " or ".join(f"--model {other}" for other in _FAMILIES if key in family_named(other).defaults)
            raise InputError(f"The model {name} takes no --{key.replace('_', '-')}. Use {takers or 'another option'}.")
    return {key: given.get(key, default) for key, default in defaults.items()}
