"""Rank fits of the same data."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gaga_bayes.analysis.fit import Fit, record_of
from gaga_bayes.analysis.paper import paper_record
from gaga_bayes.analysis.record import Record
from gaga_bayes.errors import InputError
from gaga_bayes.families import REGRESSION
from gaga_bayes.families.base import require
from gaga_bayes.families.grouped import GroupedFamily
from gaga_bayes.inference.em import bic
from gaga_bayes.posterior.draws import per_chain
from gaga_bayes.posterior.pointwise import leave_one_out

_DRAWS = 400
_OFFER = "comparison with other fits: its likelihood is not the density of the values"


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """A row for each named fit, best first. Likelihoods are those of the linear values, whatever was fitted.

    If all the fits are by MCMC they are ranked by `elpd_loo`, the log density expected for a gene that was left out
    (higher is better), with `elpd_diff` and its standard error against the best. Otherwise they are ranked by `bic`
    (lower is better). The paper's model is fitted in place of gaga-glm, which has no density of the values.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError("Give at least two fits by name, as in compare({'gaga': first, 'migaga': second}).")
    records = {name: record_of(fit) for name, fit in fits.items()}
    designs = [record.family.options for record in records.values() if record.is_regression]
    if any(design != designs[0] for design in designs):
        raise InputError(
            f"Fits of {REGRESSION} with different designs cannot be ranked, as its likelihood is not the density of "
            "the values. To learn whether a term matters, fit the larger design and name that term with --test."
        )
    records = {name: paper_record(record, f"the place of {name}", sampled=True) for name, record in records.items()}
    rows, scores, (first, reference) = [], [], next(iter(records.items()))
    sampled = all(record.vectors.shape[1] > 1 for record in records.values())
    for name, record in records.items():
        family = require(record.family, GroupedFamily, _OFFER)
        if difference := _difference(reference, record):
            raise InputError(f"{first} and {name} are fits of different data: {difference}. They cannot be compared.")
        likelihood = record.log_likelihood + float(family.log_jacobian.sum())
        settings = {"model": family.traits.name, "method": record.settings.method, "fit_on": record.data.fit_scale}
        figures = {"n_de": record.n_called, "log_likelihood": likelihood, "bic": bic(family, likelihood)}
        rows.append({"fit": name} | settings | figures)
        if sampled:
            scores.append(leave_one_out(family, per_chain(record.vectors, max(_DRAWS // len(record.vectors), 1))[0]))
    table = pd.DataFrame(rows)
    table["bic_diff"] = table["bic"] - table["bic"].min()
    table[["elpd_loo", "elpd_diff", "elpd_diff_se"]] = np.nan
    if sampled:
        table["elpd_loo"] = np.sum(scores, axis=1)
        behind = np.array(scores) - scores[table["elpd_loo"].argmax()]
        table["elpd_diff"], table["elpd_diff_se"] = behind.sum(axis=1), behind.std(axis=1) * np.sqrt(behind.shape[1])
    table = table.sort_values("elpd_loo" if sampled else "bic", ascending=not sampled, kind="stable", ignore_index=True)
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    return table


def _difference(*records: Record) -> str | None:
    samples = [set(record.data.samples.index) for record in records]
    ids = [record.data.features["feature"][record.data.usable].tolist() for record in records]
    sums = [require(record.family, GroupedFamily, _OFFER).sum_of_logs() for record in records]
    if samples[0] != samples[1]:
        return "their samples differ"
    if ids[0] != ids[1]:
        return "their features differ"
    if not np.allclose(sums[0], sums[1], rtol=1e-9, atol=1e-7):
        return "their values differ, or have another floor, scale or normalisation"
    return None
