"""Many two-group comparisons within one data set."""

import warnings
from collections.abc import Sequence
from itertools import combinations
from typing import Any

from gaga_bayes.analysis.api import fit
from gaga_bayes.analysis.fit import Fit, record_of
from gaga_bayes.analysis.setup import chosen_model
from gaga_bayes.data.groups import select_groups
from gaga_bayes.data.labels import find_column, with_labels
from gaga_bayes.data.wording import listing, quote
from gaga_bayes.design.questions import pair_text
from gaga_bayes.errors import FitWarning, InputError
from gaga_bayes.families import REGRESSION
from gaga_bayes.findings import announce, who_has
from gaga_bayes.io import read
from gaga_bayes.parallel import Executor
from gaga_bayes.studies.arguments import settled_seed


def fit_contrasts(
    data: Any,
    *,
    contrasts: str | Sequence[Sequence[Any]] = "reference",
    samples: Any = None,
    group: Any = "group",
    levels: Sequence[Any] | str | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **options: Any,
) -> dict[str, Fit]:
    """Compare pairs of groups.

    gaga-glm answers them all from one fit of all the `levels`, just as `Fit.genes(between=...)` and `Fit.test` do.
    The paper's models fit each pair on its own, as `fit` would with `levels` set to that pair and the same seed; so
    does any model for `bootstrap` or `permutations`.

    Parameters
    ----------
    contrasts
        'reference' for each group against the first, 'all' for every pair, or a list of pairs, reference first.
    options
        Any other arguments of `fit`, except `patterns`, `test` and `tests`.

    Returns
    -------
    The fits, by names such as 'B_vs_A'. The FDR is controlled within each.
    """
    if options.get("patterns") is not None:
        raise InputError("A contrast has two groups and takes no --patterns. Use fit for patterns of several groups.")
    if options.pop("test", None) or options.pop("tests", None):
        raise InputError("Each contrast tests its own pair of groups, and takes no --test. Use fit for other tests.")
    if any(options.get(name) for name in ("by", "prior_from", "informed_by")):
        raise InputError("Contrasts take no --by, --prior-from or --informed-by. Use fit with --levels for each pair.")
    reading = {name: options.pop(name, None) for name in ("sum_by", "lengths", "subset", "annotation")}
    executor, dataset = Executor(workers, scheduler, progress), read(data, samples=samples, **reading)
    if not isinstance(group, str):
        dataset, group = with_labels(dataset, group), "group"
    levels = select_groups(dataset, group, levels).levels
    options |= {"group": group, "seed": settled_seed(seed)}
    pairs, resampled = _pairs(contrasts, levels), options.get("bootstrap") or options.get("permutations")

    def quiet_fit(**more: Any) -> Fit:
        with warnings.catch_warnings(action="ignore", category=FitWarning):  # The fit keeps them, to be issued below.
            return fit(dataset, **options, **more)

    def fit_pair(name: str) -> Fit:
        try:
            return quiet_fit(levels=pairs[name], workers=1, progress=False)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    if len(levels) > 2 and chosen_model(options)[0] == REGRESSION and not resampled:
        tests = {name: pair_text(find_column(dataset, group, "--group"), *pair) for name, pair in pairs.items()}
        whole = record_of(quiet_fit(levels=levels, tests=tests, workers=workers, progress=progress))
        fits = {name: Fit(whole.ask((name,))) for name in pairs}
    else:
        fits = dict(zip(pairs, executor.map(fit_pair, list(pairs), label="Contrasts"), strict=True))
    said = who_has({name: record_of(fitted).warnings for name, fitted in fits.items()})
    announce(found.after(", ".join(names)) if names else found for found, names in said.items())
    return fits


def pair_of(contrast: Fit) -> Sequence[str]:
    """Its two groups, the reference first."""
    record = record_of(contrast)
    return record.test.pair if record.test else record.data.levels


def _pairs(contrasts: Any, levels: Sequence[str]) -> dict[str, tuple[str, ...]]:
    if isinstance(contrasts, str) and contrasts in ("reference", "all"):
        contrasts = [pair for pair in combinations(levels, 2) if contrasts == "all" or pair[0] == levels[0]]
    pairs: dict[str, tuple[str, ...]] = {}
    for pair in [contrasts] if isinstance(contrasts, str) or not contrasts else contrasts:
        names = () if isinstance(pair, str) or not hasattr(pair, "__iter__") else tuple(map(str, pair))
        if len(names) != 2 or names[0] == names[1] or not set(names) <= set(levels):
            groups = listing(levels, 20)
            raise InputError(f"The contrasts are 'reference', 'all', or pairs of the groups {groups}; not {pair!r}.")
        if pairs.setdefault(name := f"{names[1]}_vs_{names[0]}", names) != names:
            raise InputError(f"Two contrasts would both be named {quote(name)}. Rename a group.")
    return pairs
