"""The fitted model that users hold."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from gaga_bayes.analysis.record import Record
from gaga_bayes.analysis.run import complete
from gaga_bayes.analysis.setup import set_up
from gaga_bayes.data import write_var
from gaga_bayes.data.wording import listing, quote, shell_word
from gaga_bayes.design.questions import checked_test, pair_text
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import require
from gaga_bayes.families.grouped import GroupedFamily
from gaga_bayes.findings import announce, as_warnings
from gaga_bayes.legacy import EARLIER_RELEASE
from gaga_bayes.output import PathLike, new_file
from gaga_bayes.posterior.decisions import for_all
from gaga_bayes.posterior.draws import for_fold_changes
from gaga_bayes.posterior.latent import as_given
from gaga_bayes.posterior.pairs import assumption, two_names
from gaga_bayes.posterior.regression import group_means

if TYPE_CHECKING:
    import xarray as xr

    from gaga_bayes.analysis.strata import Strata


class Fit:
    """A model fitted to data, by any method. `gaga_bayes.fit`, `gaga_bayes.load` and `Fit.from_trace` make one.

    Under `by` it holds all the strata, and whatever needs the samples of one is asked of `stratum(name)`.
    """

    def __init__(self, result: "Record | Strata", within: "tuple[Fit, str] | None" = None) -> None:
        self._result, self._within = result, within  # A stratum is `within` a fit, under a name.
        self._tests: dict[Record | Strata, Fit] = {}

    @classmethod
    def from_trace(cls, trace: Any, data: Any, *, fdr: float = 0.05, **options: Any) -> Self:
        """A fit from any trace that has the model's hyper-parameters, such as `pm.sample` gives for `build_model`.

        `data` and `options` must be those that the model was built with; they are as for `gaga_bayes.fit`. The
        table is always the stock model's: for a model of your own, use `gaga_bayes.call_genes`.
        """
        record = complete(set_up(data, **options), trace, fdr)
        announce(record.warnings)
        return cls(record)

    def __repr__(self) -> str:
        summary = self.summary()
        start = f"<Fit: {summary['settings']['model']} by {summary['settings']['method']}"
        if self.strata:
            calls = ", ".join(f"{name} ({one['n_de']:,})" for name, one in summary["strata"].items())
            return f"{start}; calls at FDR {summary['fdr']:g} in {calls}>"
        groups = ", ".join(f"{name} ({n})" for name, n in summary["groups"].items())
        asked = f"test {self.tests[0]}" if self.tests else f"groups {groups}"
        calls = f"{summary['n_de']:,} of {summary['n_features']:,} features called at FDR {summary['fdr']:g}"
        return f"{start}; {asked}; {calls}>"

    @property
    def trace(self) -> "xr.DataTree":
        """The hyper-parameters' draws, for ArviZ. After EM it has one, the estimate. Under `by`, the shared prior's."""
        return (self._strata.joint if self.strata and self._strata.joint else self._record).trace

    @property
    def warnings(self) -> list[str]:
        """What to know about the data and the fit before trusting the result."""
        return list(map(str, self._result.warnings))

    def genes(
        self,
        *,
        fdr: float | None = None,
        between: Sequence[Any] | None = None,
        min_fold: float | None = None,
        sort: bool = True,
    ) -> pd.DataFrame:
        """A row for every input feature, or under `by` for each feature and `stratum`, best first.

        Parameters
        ----------
        fdr
            The bound on the expected share of false calls. By default the fit's own, which is 0.05 unless given.
            It holds for each stratum's own list.
        between
            Two groups, the reference first. `prob_de`, the calls and the fold change are then for that pair.
        min_fold
            Count a gene as changed only if it is by more than this ratio, up or down. By default the fit's own.
        sort
            False keeps the order of the input.
        """
        if between is None:
            return self._result.table(fdr=fdr, min_fold=min_fold, sort=sort)
        if self.strata:
            test = pair_text(any_record(self).data.group, *two_names(between))
            return self.test(test).genes(fdr=fdr, min_fold=min_fold, sort=sort)
        record = self._record.of_groups
        table = record.table(fdr=fdr, between=between, min_fold=min_fold, sort=sort)
        announce(as_warnings(assumption(record.family, "--between"), "fit"))
        return table

    @property
    def tests(self) -> list[str]:
        """The tests that were asked for. The fit answers the first; with none, it compares the groups."""
        return list(any_record(self).tests)

    def test(self, test: str) -> "Fit":
        """The fit of another question: a name in `tests`, a term, or a contrast such as 'B - A | sex=female'.

        It shares this fit's regression, method and settings, and has its own prior on effects. Strata share it too.
        """
        if self._within:
            whole, name = self._within
            return whole.test(test).stratum(name)
        if self.tests[:1] == [test]:
            return self
        if (result := self._result.ask((checked_test(test),))) not in self._tests:
            if self.strata or test not in self.tests:  # Those have had their say.
                announce(one for one in result.warnings if one not in (*self._result.warnings, EARLIER_RELEASE))
            self._tests[result] = Fit(result)
        return self._tests[result]

    @property
    def strata(self) -> list[str]:
        """The strata that were fitted under `by`, if it was given."""
        return [] if isinstance(self._result, Record) else list(self._result.records)

    def stratum(self, name: str) -> "Fit":
        """One of the `strata` as a fit of its own, with the results that sharing gave it."""
        if (name := str(name)) not in self._strata.records:
            why = self._strata.checks["left_out"].get(name, "")
            raise InputError(f"The fit has no stratum {quote(name)}, but {listing(self.strata, 20)}. {why}".strip())
        return Fit(self._strata.records[name], (self, name))

    def across(self, *, sort: bool = True) -> pd.DataFrame:
        """For each feature: whether it changes in any stratum that has it or in all, and its likeliest pattern."""
        return self._strata.patterns(sort=sort)

    def difference(self, first: str, second: str, *, fdr: float | None = None, sort: bool = True) -> pd.DataFrame:
        """The change in the stratum `second` less that in `first`, as a question with a prior of its own."""
        return self._strata.difference(self.stratum(first)._record, self.stratum(second)._record, fdr, sort=sort)

    def summary(self, *, fdr: float | None = None) -> dict[str, Any]:
        """Counts, expected error rates, estimates, warnings and settings: what `summary.json` holds."""
        return copy.deepcopy(self._result.summary(fdr))

    def values(self, kind: str = "normalized") -> pd.DataFrame:
        """Features, in input order, by samples. `attrs["scale"]` names the scale. Each stratum is scaled by itself.

        Parameters
        ----------
        kind
            'normalized' is on the scale of the input, less each sample's size factor or offset. 'stabilized' is on a
            log2 scale with an even variance, as from DESeq2's vst. 'adjusted' is that, less the formula's covariates,
            subjects and batches, with the tested terms left in: it is for plots, and not for another test.
        """
        if self.strata:
            return pd.concat([self.stratum(name).values(kind) for name in self.strata], axis=1)
        return self._record.matrix(kind, self.tests)

    def group_means(self) -> pd.DataFrame:
        """Each group's posterior mean level (geometric), for every feature in input order.

        For every model it is on the scale of the input, which `attrs["scale"]` names.
        """
        record = self._record.current
        if record.is_regression:
            means = group_means(record.family, record.genes)
        else:
            family = require(record.family, GroupedFamily, "group means")
            means = family.group_means(for_fold_changes(family, record.vectors))
        data = record.data
        means, scale = as_given(data, for_all(means, data.usable))
        table = pd.DataFrame(means, index=pd.Index(data.features["feature"]), columns=list(data.levels))
        table.attrs["scale"] = scale
        return table

    def gene_draws(self, features: Sequence[Any] | str, *, draws: int = 500, seed: int | None = None) -> "xr.DataTree":
        """Posterior draws of `shape`, `mean`, `log2fc` and `pattern` for some features, at most `draws` a chain.

        `mean` is on the scale of the input, as in `group_means`; the fit of a test has none.
        """
        from gaga_bayes.analysis.arviz_data import gene_draws

        return gene_draws(self._record.current, features, draws, np.random.default_rng(seed))

    def posterior_predictive(
        self, features: Sequence[Any] | str | None = None, *, draws: int = 10, seed: int | None = None
    ) -> "xr.DataTree":
        """The experiment run again on the same features, with the observed values beside it."""
        from gaga_bayes.analysis.arviz_data import posterior_predictive

        return posterior_predictive(self._record.current, features, draws, np.random.default_rng(seed))

    def prior_predictive(self, *, n_features: int = 1000, draws: int = 10, seed: int | None = None) -> "xr.DataTree":
        """The experiment run on new features, drawn from the fitted prior."""
        from gaga_bayes.analysis.arviz_data import prior_predictive

        return prior_predictive(self._record.current, n_features, draws, np.random.default_rng(seed))

    def log_likelihood(self, *, draws: int | None = None) -> "xr.DataTree":
        """A thinned trace with each gene's log likelihood, for `az.loo`, `az.compare` and `az.psense_summary`.

        For the paper's models it is that of the linear values, so that fits on different scales compare, less a
        baseline that is the same for every model. By default there are as many draws a chain as fit in 200 MB.
        """
        from gaga_bayes.analysis.arviz_data import log_likelihood

        return log_likelihood(self._record.current, draws)

    def annotate(self, adata: Any, *, fdr: float | None = None, prefix: str = "gaga_") -> None:
        """Write the gene table's columns into `adata.var`, with a prefix on their names."""
        parts = {f"{prefix}{name.replace('/', '_')}_": self.stratum(name) for name in self.strata}
        for start, part in (parts or {prefix: self}).items():
            table = part.genes(fdr=fdr, sort=False)
            write_var(adata, table.loc[:, :"note"].drop(columns="symbol", errors="ignore"), prefix=start)

    def save(self, path: PathLike) -> None:
        """Write the whole fit as one netCDF file, which `gaga_bayes.load`, xarray and ArviZ open."""
        from gaga_bayes.analysis.storage import save

        with new_file(path) as temporary:
            save(self._result, temporary)

    @property
    def _record(self) -> Record:
        if isinstance(self._result, Record):
            return self._result
        name, by = self.strata[0], self._result.how.by
        raise InputError(
            f"This needs the fit of one stratum, and this fit has {listing(self.strata)}. In Python use "
            f"fit.stratum({name!r}); otherwise fit one alone, with --subset {shell_word(f'{by}={name}')} and no --by."
        )

    @property
    def _strata(self) -> "Strata":
        if isinstance(self._result, Record):
            raise InputError("This fit has no strata. Fit with --by to have them.")
        return self._result


def any_record(fit: Fit) -> Record:
    """For what all the strata of a fit have in common, such as its questions."""
    return fit._strata.first if isinstance(fit, Fit) and fit.strata else record_of(fit)


def record_of(fit: Fit) -> Record:
    if not isinstance(fit, Fit):
        raise InputError(f"This needs a Fit, from gaga_bayes.fit or gaga_bayes.load, not {type(fit).__name__}.")
    return fit._record
