"""Fitting one design within each stratum of the samples, and then sharing evidence between the strata."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gaga_bayes.analysis.earlier import Earlier, read_earlier, require_one_number, told
from gaga_bayes.analysis.record import Record
from gaga_bayes.analysis.run import run
from gaga_bayes.analysis.settings import Request
from gaga_bayes.analysis.setup import set_up
from gaga_bayes.analysis.sharing import for_all, lightened, share, strata_of, with_shared
from gaga_bayes.data import Dataset, Prepared
from gaga_bayes.data.cells import cell_numbers, cells_refusal
from gaga_bayes.data.groups import only_listed
from gaga_bayes.data.labels import column_titled, find_column, with_labels
from gaga_bayes.data.wording import count, listing, quote
from gaga_bayes.design.formula import parse_formula
from gaga_bayes.errors import InputError
from gaga_bayes.findings import Finding, Severity, by_severity
from gaga_bayes.parallel import Executor
from gaga_bayes.posterior.answers import is_one_number
from gaga_bayes.posterior.strata import Across, independently, overlaps

_MOST_STRATA = 100
_SEVERAL_NUMBERS = (
    "This question is of several numbers, so each stratum has its own answer. To share evidence, ask about one: two "
    'groups with --levels, or --test "B - A".'
)


@dataclass(frozen=True)
class Stratified:
    """How the samples are divided. `orders` has the two labels of each column that has two, the reference first."""

    by: str
    min_cells: int = 10
    sharing: bool = True
    orders: Mapping[str, list[str]] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.by, str):
            raise InputError(f"--by names one column of the samples, not {self.by!r}.")
        if isinstance(self.min_cells, bool) or not isinstance(self.min_cells, int | np.integer) or self.min_cells < 0:
            raise InputError(f"--min-cells must be a whole number, 0 or more, not {self.min_cells!r}.")

    def ordered[Data: (Dataset, Prepared)](self, data: Data) -> Data:
        """With one reference level in every stratum, whichever sample comes first there."""
        kinds = {title: pd.CategoricalDtype(labels) for title, labels in (self.orders or {}).items()}
        return replace(data, samples=data.samples.astype(kinds))


class Strata(NamedTuple):
    """All that a fit by strata consists of."""

    how: Stratified
    records: dict[str, Record]
    joint: Record | None  # The shared prior, if there is one.
    across: Across
    about: dict[str, Any]  # For the summary.


def fit_strata(
    dataset: Dataset, how: Stratified, given: dict[str, Any], sources: Any, request: Request, executor: Executor
) -> Strata:
    """`given` are the options of `set_up`, and `sources` those of --prior-from."""
    if not isinstance(given["group"], str | None):
        dataset, given = with_labels(dataset, given["group"]), given | {"group": "group"}
    by, group = find_column(dataset, how.by, "--by"), column_titled(dataset.samples, given["group"] or "")
    if dataset.single_cells and "n_cells" not in dataset.samples:
        raise cells_refusal(dataset.samples.drop(columns=by), group)
    if (given["formula"] is None and by == group) or (given["formula"] and parse_formula(given["formula"]).uses(by)):
        raise InputError(
            f"{quote(by)} is the same throughout a stratum, so it cannot be in the design too. Leave it out."
        )
    listed = dataset.listed_samples()
    samples, notes = _kept(listed, by, how.min_cells)
    labels = {title: list(column.dropna().unique()) for title, column in listed.items()}
    words = [title for title in labels if title != "n_cells" and pd.to_numeric(listed[title], "coerce").isna().all()]
    how = replace(how, by=by, orders={str(title): labels[title] for title in words if len(labels[title]) == 2})
    if not 1 < len(names := labels[by]) <= _MOST_STRATA:
        raise InputError(
            f"--by needs from 2 to {_MOST_STRATA} strata, and {quote(by)} has {count(len(names), 'label')}."
        )
    if group:
        samples = samples.sort_values(group, key=pd.Index(labels[group]).get_indexer, kind="stable")
        if not (given["formula"] or given["test"] or given["tests"] or given["levels"]) and len(labels[group]) > 2:
            given = given | {"levels": labels[group]}  # A stratum that lacks one would answer another question.

    tasks = [tuple(samples.index[samples[by] == name]) for name in names]
    context = how.ordered(dataset), given, request, how.sharing or sources is not None
    found = executor.map(partial(_fit_one, context), tasks, label=f"Fitting {len(names)} strata")
    fitted = dict(zip(names, found, strict=True))
    del dataset, context  # The strata have their own values.
    return joined(how, fitted, notes, sources, request, executor)


def _kept(samples: pd.DataFrame, by: str, min_cells: int) -> tuple[pd.DataFrame, list[Finding]]:
    unlabelled, small, notes = samples[by].isna().to_numpy(), cell_numbers(samples) < min_cells, []
    for out, why in (
        (unlabelled, f"with no label in {quote(by)}"),
        (small, f"of under {min_cells} cells (--min-cells)"),
    ):
        if out.any():
            notes.append(
                Finding(f"Left out {count(int(out.sum()), 'sample')} {why}: {listing(samples.index[out])}.", "samples")
            )
    return samples[~(unlabelled | small)], notes


def _fit_one(context: tuple[Dataset, dict[str, Any], Request, bool], samples: tuple[str, ...]) -> Record | str:
    """Its record, or why there is none. A stratum's own prior is only a step towards a shared one, so EM serves."""
    dataset, given, request, sharing = context
    if not samples:
        return "None of its samples has enough cells."
    try:
        setup = set_up(only_listed(replace(dataset, sheet_order=samples)), **given)
        request = replace(request, method="em", priors=None) if sharing and is_one_number(setup.family) else request
        return lightened(run(setup, request, Executor(workers=1, show_progress=False)))
    except InputError as error:
        return str(error)


def joined(
    how: Stratified,
    fitted: Mapping[str, Record | str],
    notes: list[Finding],
    sources: Any,
    request: Request,
    executor: Executor,
) -> Strata:
    """From each stratum's own answer to one question, or the reason that it has none."""
    records = {name: one for name, one in fitted.items() if isinstance(one, Record)}
    left_out = {name: one for name, one in fitted.items() if isinstance(one, str)}
    if not records:
        name, why = next(iter(left_out.items()))
        raise InputError(f"No stratum can be fitted. In {quote(name)}: {why}")
    first, names = next(iter(records.values())), list(records)
    about: dict[str, Any] = {"left_out": left_out, "notes": [note.as_dict() for note in notes]}
    said = [Finding(f"Left out the stratum {quote(n)}. {why}", "strata", Severity.WEAK) for n, why in left_out.items()]
    one_number = all(is_one_number(record.family) for record in records.values())
    said += [Finding(_SEVERAL_NUMBERS, "strata", Severity.WEAK)] * (how.sharing and not one_number)
    if sources is not None:
        require_one_number(first)

    joint = None
    if how.sharing and one_number:
        own = strata_of(list(records.values()), how.by)
        earlier = Earlier({}, []) if sources is None else read_earlier(sources, list(records.values()), own)
        sharing = share(first, dict(zip(names, own, strict=True)) | earlier.strata, len(own), request, executor)
        (joint, found, correlation), (about["prior_from"], words) = sharing, told(earlier, sharing, len(own))
        across, said = found.across, [*said, *words, *map(Finding.from_dict, joint.checks["findings"])]
        records = {n: with_shared(records[n], found, s, prob_only=across.only[:, s]) for s, n in enumerate(names)}
        called = np.column_stack([for_all(one, one.answer().decision.call, 0) > 0 for one in records.values()])
        about["pairs"] = overlaps(found.sides, called, correlation, names)
    else:
        across = independently(
            np.column_stack([for_all(one, 1 - one.genes.probabilities[:, 0]) for one in records.values()])
        )
        for (name, one), only in zip(records.items(), across.only.T, strict=True):
            columns = one.genes.columns | {"prob_only": only[one.data.usable]}
            records[name] = replace(one, genes=replace(one.genes, columns=columns))
    about["findings"] = [finding.as_dict() for finding in by_severity([*notes, *said, *_merged(records)])]
    return Strata(how, records, joint, across, about)


def _merged(records: Mapping[str, Record]) -> list[Finding]:
    """Each finding once, with the strata that have it unless all do."""
    having = defaultdict(list)
    for name, record in records.items():
        for saved in record.checks["findings"]:
            having[Finding.from_dict(saved)].append(name)
    return [
        one
        if len(names) == len(records)
        else Finding(f"In {listing(names)}: {one}", one.kind, one.severity, one.samples)
        for one, names in having.items()
    ]
