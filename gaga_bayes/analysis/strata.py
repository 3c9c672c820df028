"""Fitting one design within each stratum of the samples, and then sharing evidence between the strata."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.analysis.earlier import share_with_earlier
from gaga_bayes.analysis.record import QUIET, Record
from gaga_bayes.analysis.run import run
from gaga_bayes.analysis.settings import Settings, Sharing
from gaga_bayes.analysis.setup import READING, set_up
from gaga_bayes.analysis.sharing import expressed_in, lightened, share, strata_of
from gaga_bayes.data import Dataset
from gaga_bayes.data.cells import FEW_CELLS, cell_numbers, cells_refusal, with_strata
from gaga_bayes.data.groups import only_listed
from gaga_bayes.data.labels import column_titled, find_column, with_labels
from gaga_bayes.data.wording import count, listing, quote
from gaga_bayes.design.formula import parse_formula
from gaga_bayes.errors import InputError
from gaga_bayes.findings import Finding, Severity, by_severity, who_has
from gaga_bayes.glm.strata import difference
from gaga_bayes.io import read
from gaga_bayes.parallel import Executor, one_thread
from gaga_bayes.posterior.answers import GenePosterior, is_one_number
from gaga_bayes.posterior.decisions import for_all
from gaga_bayes.posterior.strata import Across, independently, overlaps

_MOST_STRATA = 100
_OF_A_STRATUM = ("n_fitted", "n_samples", "groups", "n_de", "expected_fdr", "per_pattern", "model_details")
_SEVERAL_NUMBERS = (
    "This question is of several numbers, so each stratum has its own answer. To share evidence, ask about one: two "
    'groups with --levels, or --test "B - A".'
)


@dataclass(frozen=True, eq=False)
class Strata:
    """All that a fit by strata consists of. It stands in a `Fit` where a `Record` otherwise does."""

    how: Sharing
    records: dict[str, Record]
    joint: Record | None  # The shared prior, if there is one.
    across: Across
    notes: Sequence[str]  # Of the samples that were left out.
    warnings: Sequence[Finding]
    checks: dict[str, Any]  # For the summary.
    asked: dict[tuple[str], "Strata"] = field(default_factory=dict)

    @property
    def first(self) -> Record:
        """For what all have in common, such as their features and questions."""
        return next(iter(self.records.values()))

    def ask(self, test: tuple[str]) -> "Strata":
        """Another question, in every stratum that can answer it. Earlier studies bear on the first question only."""
        if test not in self.asked:
            fitted: dict[str, Record | str] = {}
            for name, record in self.records.items():
                try:
                    fitted[name] = record.ask(test)
                except InputError as error:
                    fitted[name] = str(error)
            whole, fitted = self.joint or self.first, fitted | self.checks["left_out"]
            with one_thread():
                self.asked[test] = _joined(self.how, fitted, self.notes, [], whole.settings.again(), whole.executor)
        return self.asked[test]

    def table(self, *, sort: bool = True, **question: Any) -> pd.DataFrame:
        table = stacked({name: record.table(sort=sort, **question) for name, record in self.records.items()})
        return _sorted(table, "q_value") if sort else table

    def patterns(self, *, sort: bool) -> pd.DataFrame:
        """See `Fit.across`."""
        found, names = self.across, np.array(list(self.records))
        subsets, which = np.unique(found.pattern, axis=0, return_inverse=True)
        pattern = np.array([" + ".join(names[subset]) or "none" for subset in subsets], object)[which]
        columns = {"prob_any": found.any, "prob_all": found.all, "pattern": np.where(np.isnan(found.any), "", pattern)}
        columns |= {"prob_pattern": found.likeliest, "n_strata": np.sum(~np.isnan(found.only), axis=1)}
        table = self._names.assign(**columns, **{f"prob_only_{n}": found.only[:, s] for s, n in enumerate(names)})
        return _sorted(table, "prob_any", ascending=False) if sort else table

    @property
    def _names(self) -> pd.DataFrame:
        return self.first.data.features.filter(["feature", "symbol"]).reset_index(drop=True)

    def difference(self, first: Record, second: Record, fdr: float | None, *, sort: bool) -> pd.DataFrame:
        """See `Fit.difference`."""
        if first is second or not (is_one_number(first.family) and is_one_number(second.family)):
            raise InputError('A difference needs two strata, and a test of one number, such as --test "B - A".')
        with one_thread():
            pair = strata_of([first, second], self.how.by)
            one = difference(pair[0], pair[1], expressed_in(pair))
            found = share(self.first, {"difference": one}, 1, self.first.settings.again(method="em"), QUIET).found
        known = ~np.isnan(one.effect[0])
        genes = found.genes(0, known, one.df[known], GenePosterior(np.zeros(0), np.zeros(0), {}))
        decision = genes.decide(self.first.bound(fdr))
        columns = {"prob_de": genes.probabilities[:, 1], "q_value": decision.q_value, "call": decision.call}
        table = self._names.join(pd.DataFrame(columns | genes.columns, np.flatnonzero(known)))
        table = table.assign(call=table["call"].eq(True), log2fc_se=one.error[0])
        return _sorted(table, "prob_wrong_sign") if sort else table

    def summary(self, fdr: float | None = None) -> dict[str, Any]:
        first, whole, bound = self.first, self.joint or self.first, float(self.first.bound(fdr))
        own = {name: record.summary(fdr) for name, record in self.records.items()}
        how = {"by": self.how.by, "min_cells": self.how.min_cells, "sharing": self.how.sharing}
        return {
            "by": self.how.by,
            "tested": first.family.details["tested"],
            "n_features": len(first.data.usable),
            "n_samples": sum(one["n_samples"] for one in own.values()),
            "fdr": bound,
            "n_de": sum(one["n_de"] for one in own.values()),
            "strata": {name: {key: one[key] for key in _OF_A_STRATUM} for name, one in own.items()},
            **self.checks,
            "findings": [one.as_dict() for one in self.warnings],
            "hyperparameters": self.joint.estimates if self.joint else {},
            "warnings": list(map(str, self.warnings)),
            "settings": first.all_settings(bound) | whole.settings.as_dict() | {"fdr": bound} | how,
            "seed": whole.settings.seed,
            "versions": whole.versions,
        }


def stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """One table after another, with each one's name in a second column, `stratum`."""
    table = pd.concat(tables.values(), ignore_index=True).rename(columns={"stratum": "stratum_input"})
    table.insert(1, "stratum", np.repeat(list(tables), list(map(len, tables.values()))))
    return table


def _sorted(table: pd.DataFrame, column: str, *, ascending: bool = True) -> pd.DataFrame:
    return table.sort_values(column, ascending=ascending, kind="stable", ignore_index=True)


def fit_strata(given: dict[str, Any], how: Sharing, settings: Settings, executor: Executor) -> Strata:
    """`given` are the arguments of `set_up`."""
    given["sum_by"] = with_strata(given["sum_by"], how.by)
    dataset = read(given.pop("data"), **{name: given.pop(name) for name in READING})
    if not isinstance(given["group"], str | None):
        dataset, given["group"] = with_labels(dataset, given["group"]), "group"
    by, group = find_column(dataset, how.by or "", "--by"), column_titled(dataset.samples, given["group"] or "")
    if dataset.single_cells and "n_cells" not in dataset.samples:
        raise cells_refusal(dataset.samples.drop(columns=by), group)
    if parse_formula(given["formula"]).uses(by) if given["formula"] else by == group:
        raise InputError(
            f"{quote(by)} is the same throughout a stratum, so it cannot be in the design too. Leave it out."
        )
    if how.min_cells is not None and "n_cells" not in dataset.samples:
        raise InputError("--min-cells needs sums of cells: give --sum-by, or a column n_cells in the sheet.")
    listed, min_cells = dataset.listed_samples(), FEW_CELLS if how.min_cells is None else int(how.min_cells)
    labels = {title: list(column.dropna().unique()) for title, column in listed.items()}
    if not 1 < len(names := labels[by]) <= _MOST_STRATA:
        has = count(len(names), "label")
        raise InputError(f"--by needs from 2 to {_MOST_STRATA} strata, and {quote(by)} has {has}.")
    unlabelled, small = listed[by].isna().to_numpy(), cell_numbers(listed) < min_cells
    samples, notes = listed[~(unlabelled | small)], []
    for why, out in (f"with no label in {quote(by)}", unlabelled), (f"of under {min_cells} cells (--min-cells)", small):
        if out.any():
            notes.append(f"Left out {count(int(out.sum()), 'sample')} {why}: {listing(listed.index[out])}.")
    if group:
        samples = samples.sort_values(group, key=pd.Index(labels[group]).get_indexer, kind="stable")
        if len(labels[group]) > 2 and not any(given[name] for name in ("formula", "test", "tests", "levels")):
            given["levels"] = labels[group]  # A stratum that lacks one would answer another question.
    # A column of two words has one reference level in every stratum, whichever sample comes first there.
    words = [title for title in labels if title != "n_cells" and pd.to_numeric(listed[title], "coerce").isna().all()]
    kinds = {title: pd.CategoricalDtype(labels[title]) for title in words if len(labels[title]) == 2}

    fit_one = partial(_fit_one, replace(dataset, samples=dataset.samples.astype(kinds)), given, settings, how.sharing)
    tasks = [tuple(samples.index[samples[by] == name]) for name in names]
    found = executor.map(fit_one, tasks, label=f"Fitting {len(names)} strata")
    del dataset, fit_one  # The strata have their own values.
    fitted = dict(zip(map(str, names), found, strict=True))
    return _joined(Sharing(by, min_cells, bool(how.sharing)), fitted, notes, how.earlier, settings, executor)


def _fit_one(dataset: Dataset, given: dict[str, Any], settings: Settings, sharing: bool, samples: Any) -> Record | str:
    """The record of these samples, or why there is none."""
    if not samples:
        return "None of its samples has enough cells."
    try:
        setup = set_up(only_listed(replace(dataset, sheet_order=samples)), **given)
        if sharing and is_one_number(setup.family):  # Its own prior is only a step towards the shared one.
            settings = settings.again(method="em")
        return lightened(run(setup, settings, Executor(workers=1, show_progress=False)))
    except InputError as error:
        return str(error)


def _joined(
    how: Sharing,
    fitted: Mapping[str, Record | str],
    notes: Sequence[str],
    earlier: list[Any],
    settings: Settings,
    executor: Executor,
) -> Strata:
    """From each stratum's own answer to one question, or the reason that it has none."""
    records = {name: one for name, one in fitted.items() if isinstance(one, Record)}
    left_out = {name: one for name, one in fitted.items() if isinstance(one, str)}
    if not records:
        name, why = next(iter(left_out.items()))
        raise InputError(f"No stratum can be fitted. In {quote(name)}: {why}")
    said = [Finding(note, "samples") for note in notes]
    said += [Finding(f"Left out the stratum {quote(n)}. {why}", "strata", Severity.WEAK) for n, why in left_out.items()]
    checks: dict[str, Any] = {"left_out": left_out}

    if earlier or (how.sharing and all(is_one_number(record.family) for record in records.values())):
        shared, checks["prior_from"], words = share_with_earlier(records, how.by, earlier, settings, executor)
        assert shared is not None
        joint, across, said = shared.joint, shared.found.across, [*said, *words, *shared.joint.warnings]
        records = {name: shared.answer_in(one, s) for s, (name, one) in enumerate(records.items())}
        called = np.column_stack([for_all(r.answer().decision.call, r.data.usable, False) for r in records.values()])
        checks["pairs"] = overlaps(shared.found.sides, called, shared.correlation, list(records))
    else:
        said += [Finding(_SEVERAL_NUMBERS, "strata", Severity.WEAK)] if how.sharing else []
        changed = [for_all(1 - one.genes.probabilities[:, 0], one.data.usable) for one in records.values()]
        joint, across = None, independently(np.column_stack(changed))
    for (name, one), only in zip(records.items(), across.only.T, strict=True):
        columns = one.genes.columns | {"prob_only": only[one.data.usable]}
        records[name] = replace(one, genes=replace(one.genes, columns=columns))
    for finding, names in who_has({name: one.warnings for name, one in records.items()}).items():
        said.append(finding.after(f"In {listing(names)}") if names else finding)
    return Strata(how, records, joint, across, notes, by_severity(said), checks)
