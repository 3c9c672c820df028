"""Rank fits of the same data."""

import math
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


def _comparable(record: Record) -> GroupedFamily:
    return require(
        record.family, GroupedFamily, "comparison with other fits: its likelihood is not the density of the values"
    )


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """A row for each named fit, best first. Likelihoods are those of the linear values, whatever was fitted.

    If all the fits are by MCMC they are ranked by `elpd_loo`, the log density expected for a gene that was left out
    (higher is better), with `elpd_diff` and its standard error against the best. Otherwise they are ranked by `bic`
    (lower is better). The paper's model is fitted in place of gaga-glm, which has no density of the values.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError("Give at least two fits by name, as in compare({'gaga': first, 'migaga': second}).")
    records = {name: record_of(fit) for name, fit in fits.items()}
    designs = [record.family.options for record in records.values() if record.family.traits.name == REGRESSION]
    if any(design != designs[0] for design in designs):
        raise InputError(
            f"Fits of {REGRESSION} with different designs cannot be ranked, as its likelihood is not the density of "
            "the values. To learn whether a term matters, fit the larger design and name that term with --test."
        )
    records = {name: paper_record(record, f"the place of {name}", sampled=True) for name, record in records.items()}
    (first, reference), *others = records.items()
    for name, record in others:
        if difference := _difference(reference, record):
            raise InputError(f"{first} and {name} are fits of different data: {difference}. They cannot be compared.")

    rows = []
    for name, record in records.items():
        log_likelihood = record.log_likelihood + float(_comparable(record).log_jacobian.sum())
        settings = {
            "model": record.family.traits.name,
            "method": record.settings.method,
            "fit_on": record.data.fit_scale,
        }
        figures = {"log_likelihood": log_likelihood, "bic": bic(record.family, log_likelihood)}
        rows.append({"fit": name, **settings, "n_de": record.summary()["n_de"], **figures})
    table = pd.DataFrame(rows)
    table["bic_diff"] = table["bic"] - table["bic"].min()
    table[["elpd_loo", "elpd_diff", "elpd_diff_se"]] = np.nan
    order = table["bic"]
    if all(record.vectors.shape[1] > 1 for record in records.values()):
        scores = np.array(
            [
                leave_one_out(_comparable(r), per_chain(r.vectors, max(_DRAWS // len(r.vectors), 1))[0])
                for r in records.values()
            ]
        )
        gaps = scores - scores[scores.sum(axis=1).argmax()]
        table["elpd_loo"], table["elpd_diff"] = scores.sum(axis=1), gaps.sum(axis=1)
        table["elpd_diff_se"] = gaps.std(axis=1) * math.sqrt(gaps.shape[1])
        order = -table["elpd_loo"]
    table = table.iloc[np.argsort(order.to_numpy(), kind="stable")].reset_index(drop=True)
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    return table


def _difference(first: Record, second: Record) -> str | None:
    ours, theirs = _comparable(first).sum_of_logs(), _comparable(second).sum_of_logs()
    if set(first.data.samples.index) != set(second.data.samples.index):
        return "their samples differ"
    ids = [record.data.features["feature"][record.data.usable].tolist() for record in (first, second)]
    if ids[0] != ids[1]:
        return "their features differ"
    if not np.allclose(ours, theirs, rtol=1e-9, atol=1e-7):
        return "their values differ, or have another floor, scale or normalisation"
    return None
