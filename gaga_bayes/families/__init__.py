"""One module a model. A new model is a new module here, and a line in `MODELS`."""

from collections.abc import Mapping
from dataclasses import fields
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from gaga_bayes.errors import InputError

if TYPE_CHECKING:
    from gaga_bayes.families.base import Family

# Loaded on demand, so that a fit pays only for the model that it uses.
MODELS = {
    "gaga": "gaga_bayes.families.gaga:GaGa",
    "migaga": "gaga_bayes.families.migaga:MiGaGa",
    "ga": "gaga_bayes.families.ga:Ga",
    "lognormal": "gaga_bayes.families.lognormal:LogNormal",
    "gaga-glm": "gaga_bayes.families.glm_groups:GroupsGLM",
}
# Families that only a saved fit may name.
SAVED_ONLY = {
    "gaga-glm-strata": "gaga_bayes.families.glm_strata:StrataGLM",
    "gaga-glm-test": "gaga_bayes.families.glm:OneTestGLM",
    "gaga-glm-1": "gaga_bayes.legacy.glm:Format1GLM",
    "gaga-glm-2": "gaga_bayes.legacy.glm:Format2GLM",
}
PAPER, REGRESSION = "gaga", "gaga-glm"
INTEGRALS = ("quadrature", "gamma")
# What a model that lacks an option already does, so that asking for it is no error.
_HARMLESS: dict[str, tuple[Any, ...]] = {
    "unequal_cv": (False,),
    "tail_weight": (0,),
    "offsets": (False,),
    "test": ((), []),
}


def family_named(name: str) -> type["Family"]:
    if name not in MODELS:
        raise InputError(f"--model must be one of {', '.join(MODELS)}, not {name!r}.")
    return resolve_name(MODELS[name])


def saved_name(family: "Family") -> str:
    """What a file calls this family."""
    path = f"{type(family).__module__}:{type(family).__name__}"
    return next(name for name, known in (MODELS | SAVED_ONLY).items() if known == path)


def saved_family(name: str) -> type["Family"]:
    return resolve_name((MODELS | SAVED_ONLY)[name])


def model_options(name: str, given: Mapping[str, Any]) -> Any:
    """The model's record of options, from those that are not None. Another model's option is refused."""
    own = _option_names(name)
    given = {key: value.item() if hasattr(value, "item") else value for key, value in given.items()}
    if given.get("integral") not in (None, *INTEGRALS):
        raise InputError(f"--integral must be one of {', '.join(INTEGRALS)}, not {given['integral']!r}.")
    for key, value in given.items():
        if key not in own and value not in (None, *_HARMLESS.get(key, ())):
            if not (takers := " or ".join(f"--model {other}" for other in MODELS if key in _option_names(other))):
                raise TypeError(f"unexpected keyword argument {key!r}")
            raise InputError(f"The model {name} takes no --{key.replace('_', '-')}. Use {takers}.")
    return family_named(name).traits.options(**{key: given[key] for key in own if given.get(key) is not None})


def _option_names(name: str) -> list[str]:
    return [field.name for field in fields(family_named(name).traits.options)]
