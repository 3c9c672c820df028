"""The fit that users hold when it was made by strata."""

import copy
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gaga_bayes.analysis.asking import ask_again, request_of
from gaga_bayes.analysis.fit import Fit
from gaga_bayes.analysis.record import Record
from gaga_bayes.analysis.sharing import expressed_in, model_of, share, strata_of
from gaga_bayes.analysis.storage import SavedStrata, save_strata
from gaga_bayes.analysis.strata import Strata, Stratified, joined
from gaga_bayes.data.wording import listing, quote, shell_word
from gaga_bayes.design.questions import pair_text
from gaga_bayes.errors import InputError
from gaga_bayes.findings import Finding, announce
from gaga_bayes.glm.strata import difference
from gaga_bayes.output import PathLike, new_file
from gaga_bayes.parallel import Executor, one_thread
from gaga_bayes.posterior.answers import GenePosterior, is_one_number
from gaga_bayes.posterior.decisions import decide_by_sign
from gaga_bayes.posterior.strata import Across

if TYPE_CHECKING:
    import xarray as xr

_QUIET = Executor(show_progress=False)


class StrataFit(Fit):
    """What `fit` returns under `by`. Whatever needs the samples of one stratum is asked of `stratum(name)`."""

    def __init__(self, strata: Strata) -> None:
        records = {name: replace(one, data=strata.how.ordered(one.data)) for name, one in strata.records.items()}
        self._strata, self._first = strata._replace(records=records), next(iter(records.values()))
        self._answered: dict[str, StrataFit] = {}

    @property
    def _record(self) -> Record:  # type: ignore[override]
        name, by = self.strata[0], self._strata.how.by
        raise InputError(
            f"This needs the fit of one stratum, and this fit has {listing(self.strata)}. In Python use "
            f"fit.stratum({name!r}); otherwise fit one alone, with --subset {shell_word(f'{by}={name}')} and no --by."
        )

    def __repr__(self) -> str:
        summary = self.summary()
        calls = ", ".join(f"{name} ({one['n_de']:,})" for name, one in summary["strata"].items())
        return f"<Fit: gaga-glm by {summary['settings']['method']}; calls at FDR {summary['fdr']:g} in {calls}>"

    @property
    def strata(self) -> list[str]:
        return list(self._strata.records)

    def stratum(self, name: str) -> Fit:
        if str(name) not in self.strata:
            why = self._strata.about["left_out"].get(str(name), "")
            raise InputError(f"The fit has no stratum {quote(name)}, but {listing(self.strata, 20)}. {why}".strip())
        return _OneStratum(self, str(name))

    @property
    def tests(self) -> list[str]:
        return Fit(self._first).tests

    @property
    def warnings(self) -> list[str]:
        return [one["message"] for one in self._strata.about["findings"]]

    @property
    def trace(self) -> "xr.DataTree":
        """The draws of the prior that the strata share."""
        return (self._strata.joint or self._record).trace

    def genes(
        self,
        *,
        fdr: float | None = None,
        between: Sequence[Any] | None = None,
        min_fold: float | None = None,
        sort: bool = True,
    ) -> pd.DataFrame:
        """As `Fit.genes`, with a row for each feature and `stratum`. The bound holds for each stratum's own list."""
        if between is not None:
            if isinstance(between, str) or len(between) != 2:
                raise InputError(f"--between needs two different groups, the reference first, not {between!r}.")
            test = pair_text(self._first.data.group, *map(str, between))
            return self.test(test).genes(fdr=fdr, min_fold=min_fold, sort=sort)
        tables = {name: one.table(fdr=fdr, min_fold=min_fold, sort=sort) for name, one in self._strata.records.items()}
        table = stacked(tables)
        return table.sort_values("q_value", kind="stable", ignore_index=True) if sort else table

    def across(self, *, sort: bool = True) -> pd.DataFrame:
        """For each feature: whether it changes in any stratum that has it or in all, and its likeliest pattern."""
        found, names = self._strata.across, np.array(self.strata)
        subsets, which = np.unique(found.pattern, axis=0, return_inverse=True)
        pattern = np.array([" + ".join(names[subset]) or "none" for subset in subsets], object)[which]
        columns = {"prob_any": found.any, "prob_all": found.all, "pattern": np.where(np.isnan(found.any), "", pattern)}
        columns |= {"prob_pattern": found.likeliest, "n_strata": np.sum(~np.isnan(found.only), axis=1)}
        table = self._names.assign(**columns, **{f"prob_only_{n}": found.only[:, s] for s, n in enumerate(names)})
        return table.sort_values("prob_any", ascending=False, kind="stable", ignore_index=True) if sort else table

    @property
    def _names(self) -> pd.DataFrame:
        return self._first.data.features.filter(["feature", "symbol"]).reset_index(drop=True)

    def difference(self, first: str, second: str, *, fdr: float | None = None, sort: bool = True) -> pd.DataFrame:
        """The change in the stratum `second` less that in `first`, as a question with a prior of its own."""
        records = [self.stratum(name)._record for name in (first, second)]
        if str(first) == str(second) or not all(is_one_number(one.family) for one in records):
            raise InputError('A difference needs two strata, and a test of one number, such as --test "B - A".')
        with one_thread():
            pair = strata_of(records, self._strata.how.by)
            one = difference(pair[0], pair[1], expressed_in(pair))
            request = replace(request_of(self._first.settings), method="em")
            found = share(self._first, {"difference": one}, 1, request, _QUIET).found
        known = ~np.isnan(one.effect[0])
        genes = found.genes(0, known, one.df[known], GenePosterior(np.zeros(0), np.zeros(0), {}))
        decision = decide_by_sign(found.false_sign[known, 0], self._first.bound(fdr))
        columns = {"prob_de": genes.probabilities[:, 1], "q_value": decision.q_value, "call": decision.call}
        table = self._names.join(pd.DataFrame(columns | genes.columns, np.flatnonzero(known)))
        table = table.assign(call=table["call"].eq(True), log2fc_se=one.error[0])
        return table.sort_values("prob_wrong_sign", kind="stable", ignore_index=True) if sort else table

    def test(self, test: str) -> "StrataFit":
        """Another question, in every stratum that can answer it. Earlier studies bear on the first question only."""
        if self.tests[:1] == [test]:
            return self
        if not isinstance(test, str):
            raise InputError(f'--test must be text such as age, genotype:drug or "B - A", not {test!r}.')
        if test not in self._answered:
            (how, records, joint, _, about), fitted = self._strata, dict[str, Record | str]()
            for name, record in records.items():
                try:
                    fitted[name] = ask_again(record, (test.strip(),))
                except InputError as error:
                    fitted[name] = str(error)
            notes, request = list(map(Finding.from_dict, about["notes"])), request_of((joint or self._first).settings)
            with one_thread():
                found = StrataFit(joined(how, fitted | about["left_out"], notes, None, request, _QUIET))
            found.announce(but=self.warnings)
            self._answered[test] = found
        return self._answered[test]

    def announce(self, but: Sequence[str] = ()) -> None:
        announce(Finding.from_dict(one) for one in self._strata.about["findings"] if one["message"] not in but)

    def summary(self, *, fdr: float | None = None) -> dict[str, Any]:
        (how, records, joint, _, about), bound = self._strata, self._first.bound(fdr)
        own = {name: record.summary(fdr) for name, record in records.items()}
        settings = self._first.all_settings(bound) | (joint.settings.as_dict() if joint else {}) | {"fdr": float(bound)}
        kept = ("n_fitted", "n_samples", "groups", "n_de", "expected_fdr", "per_pattern", "model_details")
        found = {
            "by": how.by,
            "tested": model_of(self._first).test.sentence,
            "n_features": len(self._first.data.usable),
            "n_samples": sum(one["n_samples"] for one in own.values()),
            "fdr": float(bound),
            "n_de": sum(one["n_de"] for one in own.values()),
            "strata": {name: {key: one[key] for key in kept} for name, one in own.items()},
            **{key: value for key, value in about.items() if key != "notes"},
            "hyperparameters": joint.estimates if joint else {},
            "warnings": self.warnings,
            "settings": settings | {"by": how.by, "min_cells": int(how.min_cells), "sharing": how.sharing},
            "seed": settings["seed"],
            "versions": (joint or self._first).versions,
        }
        return copy.deepcopy(found)

    def values(self, kind: str = "normalized") -> pd.DataFrame:
        """As `Fit.values`, one stratum after another. Each is normalized and adjusted by itself."""
        return pd.concat([self.stratum(name).values(kind) for name in self.strata], axis=1)

    def annotate(self, adata: Any, *, fdr: float | None = None, prefix: str = "gaga_") -> None:
        for name in self.strata:
            self.stratum(name).annotate(adata, fdr=fdr, prefix=f"{prefix}{name.replace('/', '_')}_")

    def save(self, path: PathLike) -> None:
        with new_file(path) as temporary:
            how, records, joint, across, about = self._strata
            described = {"how": asdict(how), "names": self.strata, "about": about}
            save_strata(joint, list(records.values()), described, across._asdict(), temporary)

    @classmethod
    def restore(cls, saved: SavedStrata) -> "StrataFit":
        how, records = Stratified(**saved.about["how"]), dict(zip(saved.about["names"], saved.records, strict=True))
        return cls(Strata(how, records, saved.joint, Across(**saved.arrays), saved.about["about"]))


class _OneStratum(Fit):
    """Its further questions are shared too."""

    def __init__(self, whole: StrataFit, name: str) -> None:
        super().__init__(whole._strata.records[name])
        self._whole, self._name = whole, name

    def test(self, test: str) -> Fit:
        return self._whole.test(test).stratum(self._name)


def stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """One table after another, with each one's name in a second column, `stratum`."""
    table = pd.concat(tables.values(), ignore_index=True).rename(columns={"stratum": "stratum_input"})
    table.insert(1, "stratum", np.repeat(list(tables), list(map(len, tables.values()))))
    return table
