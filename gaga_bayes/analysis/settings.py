"""The choices behind a fit, other than the model's own options: each record is made and checked once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from gaga_bayes.design.patterns import PatternList
from gaga_bayes.errors import InputError, whole_number
from gaga_bayes.families import REGRESSION
from gaga_bayes.posterior.answers import checked_fold
from gaga_bayes.posterior.decisions import check_bound

_METHODS = ("nuts", "gibbs", "metropolis", "em")
_LEAST = {"chains": 1, "draws": 1, "tune": 0, "seed": 0, "bootstrap": 0, "permutations": 0}
_OF_SAMPLING = ("chains", "draws", "tune", "priors", "exact", "interpolated")
RESAMPLING = ("bootstrap", "permutations")


def taken[Choices](kind: type[Choices], options: dict[str, Any]) -> Choices:
    """The record of those keywords that are its fields. They leave `options`."""
    return kind(**{f.name: options.pop(f.name) for f in fields(kind) if f.name in options})  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Selection:
    """Which samples and patterns to compare, and on what scale."""

    group: Any = "group"
    levels: Sequence[Any] | str | None = None
    patterns: PatternList = None
    scale: str = "auto"
    fit_on: str | None = None
    floor: float | None = None
    normalize: str | None = None
    independent: bool = False
    control_features: Any = None
    size_factors: str | None = None


@dataclass(frozen=True)
class Settings:
    """How to fit. Those of a finished fit also have what the sampler chose, and its priors in words."""

    method: str  # Or "trace", for draws that were brought.
    fdr: float
    seed: int | None = None
    chains: int = 4
    draws: int = 1000
    tune: int | None = None
    priors: Mapping[str, Any] | str | None = None
    exact: Any = None
    interpolated: bool | None = None
    bootstrap: int = 0
    permutations: int = 0
    min_fold: float | None = None

    @property
    def resamples(self) -> bool:
        return bool(self.bootstrap or self.permutations)

    def checked(self) -> Self:
        """Before any work, so that a slip costs no waiting. A fit that needs a seed gets one for all its parts."""
        check_bound(self.fdr)
        if self.min_fold is not None and checked_fold(self.min_fold) and self.resamples:
            raise InputError("--bootstrap and --permutations check calls of any change. Leave out them or --min-fold.")
        if self.method not in _METHODS:
            raise InputError(f"--method must be one of {', '.join(_METHODS)}, not {self.method!r}.")
        if self.method == "em" and self.priors not in (None, "default"):
            raise InputError("EM maximises the likelihood and uses no priors. Leave them out, or use --method nuts.")
        given = [name for name in _LEAST if getattr(self, name) is not None or name not in ("tune", "seed")]
        numbers: dict[str, Any] = {name: whole_number(f"--{name}", getattr(self, name), _LEAST[name]) for name in given}
        if self.seed is None and (self.method != "em" or self.resamples):
            numbers["seed"] = int(np.random.default_rng().integers(2**31))
        min_fold = self.min_fold and float(self.min_fold)
        return replace(self, fdr=float(self.fdr), exact=bool(self.exact), min_fold=min_fold, **numbers)

    def again(self, **changes: Any) -> Self:
        """To answer another question as this one was, under the default priors."""
        method = "nuts" if self.method == "trace" else self.method
        same = replace(self, method=method, priors=None, bootstrap=0, permutations=0)
        return replace(same, **changes).checked()

    def as_dict(self) -> dict[str, Any]:
        """Those that apply."""
        idle = _OF_SAMPLING * (self.method == "em") + RESAMPLING * (not self.resamples)
        used = {name: value for name, value in vars(self).items() if name not in idle}
        return {name: value for name, value in used.items() if value is not None or name == "seed"}


@dataclass(frozen=True, eq=False)
class Sharing:
    """Between which strata evidence is shared, and with which earlier studies."""

    by: str | None = None
    min_cells: int | None = None
    sharing: bool = True
    prior_from: Any = None

    @property
    def earlier(self) -> list[Any]:
        if isinstance(self.prior_from, list | tuple):
            return list(self.prior_from)
        return [] if self.prior_from is None else [self.prior_from]

    def check(self, model: str, settings: Settings) -> None:
        by, least = self.by, self.min_cells
        if by is None and (not self.sharing or least is not None):
            flag = "--min-cells" if self.sharing else "--no-sharing"
            raise InputError(f"{flag} is about strata. Name their column with --by.")
        if self.earlier and not self.sharing:
            raise InputError("--prior-from shares evidence, and --no-sharing asks for none. Give one or the other.")
        if by is None and not self.earlier:
            return
        flag = "--prior-from" if by is None else "--by"
        if model != REGRESSION:
            raise InputError(f"The model {model} takes no {flag}. Use --model {REGRESSION}.")
        if settings.resamples:
            raise InputError(f"--bootstrap and --permutations check one study alone. Leave out them or {flag}.")
        if not isinstance(by, str | None):
            raise InputError(f"--by names one column of the samples, not {by!r}.")
        if least is not None:
            whole_number("--min-cells", least, 0)
