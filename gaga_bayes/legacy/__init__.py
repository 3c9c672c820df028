"""What opens the fits of earlier formats, and nothing else."""

from typing import Any

import numpy as np

from gaga_bayes.data.counts import COUNTS
from gaga_bayes.data.scale import convert
from gaga_bayes.findings import as_warnings
from gaga_bayes.legacy.glm import EarlierGLM as EarlierGLM

type Parts = tuple[dict[str, Any], dict[str, np.ndarray]]

_SETTINGS = ("method", "fdr", "seed", "chains", "draws", "tune", "priors", "interpolated", "bootstrap", "permutations")
EARLIER_RELEASE = (
    "This fit was made by an earlier release. Its own table is unchanged, but this question was answered by today's "
    "model, from the saved values, so the two may disagree. Fit again to have one model for all."
)


def upgraded(version: int, description: dict[str, Any], model: dict[str, np.ndarray]) -> Parts:
    """The description and the arrays of `gaga_model`, as today's format has them."""
    if version < 2:
        description, model = _from_1(description, model)
    if version < 3 and description["family"] in ("gaga-glm", "gaga-glm-test"):  # A gaga-glm that is gone.
        description = description | {"family": "gaga-glm-2"}
    return description, model


def upgraded_values(version: int, values: np.ndarray, scale: str, fit_scale: str) -> np.ndarray:
    """On the `scale` of the input. Formats 1 and 2 held them on that of the fit."""
    return values if version >= 3 or scale == COUNTS else convert(values, fit_scale, scale)


def _from_1(description: dict[str, Any], model: dict[str, np.ndarray]) -> Parts:
    """It held each model's working arrays, all the settings in one table, and only the words of its warnings."""
    settings, saved = description["settings"], {key: model[f"state_{key}"] for key in description["state"]}
    if (family := settings["model"]) == "gaga-glm":
        family = "gaga-glm-1"
    else:
        saved = {key.removeprefix("gene_"): values for key, values in saved.items()}
        saved["fit_scale"] = np.array(settings["fit_on"])
        if (asked := settings.get("components")) is not None:
            saved.setdefault("n_components", np.array(1 if asked == "auto" else asked))
    known = {name: settings[name] for name in _SETTINGS if name in settings}
    arrays = {"patterns": model["patterns"]} | {f"model_{key}": values for key, values in saved.items()}
    description["checks"]["findings"] = [one.as_dict() for one in as_warnings(description["warnings"], "fit")]
    return description | {"family": family, "settings": known, "arrays": list(saved)}, arrays
