"""What the pages of a fit by strata share: each stratum's calls, and each gene's effects side by side."""

from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.analysis.fit import Fit
from gaga_bayes.findings import Finding
from gaga_bayes.report import gene_charts
from gaga_bayes.report.comparisons import tally
from gaga_bayes.report.packing import Packer
from gaga_bayes.report.view import View

_ROOM = 0.78  # The strata's own pages' share of the file.
_MOST_PAGES = 30
_MOST_EFFECTS = 300_000  # Over genes, strata and tests.
_MOST_PATTERNS = 10
_SURE = 0.95


class StrataPages:
    """The strata with most calls have a page, in the fit's order. Tests go by name, and the groups by ''."""

    def __init__(self, fit: Fit, fdr: float | None) -> None:
        self.tests = {name: fit.test(name) for name in fit.tests} or {"": fit}
        self.summaries = {test: whole.summary(fdr=fdr) for test, whole in self.tests.items()}
        self.summary = next(iter(self.summaries.values()))
        most = sorted(fit.strata, key=lambda name: -self.summary["strata"][name]["n_de"])[:_MOST_PAGES]
        self.names = [name for name in fit.strata if name in most]
        self.views = [View(fit.stratum(name), fdr, room=_ROOM / len(most)) for name in self.names]
        self.genes = {
            test: {name: whole.stratum(name).genes(fdr=fdr, sort=False) for name in whole.strata}
            for test, whole in self.tests.items()
        }
        self.across = {test: whole.across(sort=False) for test, whole in self.tests.items()}
        self.tables = {test: self._tables(test) for test in self.tests}
        # Those of every stratum, so that none is on a page that nobody opens.
        self.findings = {test: list(map(Finding.from_dict, own["findings"])) for test, own in self.summaries.items()}

    def _tables(self, test: str) -> dict[str, Any]:
        genes, across, strata = self.genes[test], self.across[test], self.summaries[test]["strata"]
        calls, changes = (np.array([table[column] for table in genes.values()]) for column in ("call", "log2fc"))
        rows = tally(list(genes), calls, changes, np.ones(len(genes), dtype=bool))
        patterns = across["pattern"][across["prob_any"] >= _SURE].value_counts().head(_MOST_PATTERNS)
        return {"rows": [row | strata[row["name"]] for row in rows], "patterns": patterns, "sure": _SURE}

    def script(self) -> str:
        """Its numbers are for every row of the input."""
        return Packer(np.arange(n := self.summary["n_features"]), n).script(list(map(self._of_genes, self.tests)))

    def _of_genes(self, test: str) -> dict[str, Any]:
        genes, across = self.genes[test], self.across[test]
        most = _MOST_EFFECTS // (len(genes) * len(self.tests))
        best = (across["prob_any"].rank(method="first", ascending=False) <= most).to_numpy()
        effects = [
            (name, np.where(best[:, None], table[["log2fc", "log2fc_low", "log2fc_high"]], np.nan).astype(np.float16))
            for name, table in genes.items()
        ]
        index, patterns = pd.factorize(across["pattern"].where(best, ""))
        return {
            "test": test,
            "chart": gene_charts.effects_chart(effects),
            "any": across["prob_any"].where(best).to_numpy(),
            "all": across["prob_all"].where(best).to_numpy(),
            "pattern": index,
            "patterns": patterns.tolist(),
        }
