"""A fit's results in the forms that other tools take."""

import re
import warnings
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd

from gaga_bayes.analysis.fit import Fit, any_record, record_of
from gaga_bayes.data import write_var
from gaga_bayes.data.counts import COUNTS
from gaga_bayes.data.labels import as_text
from gaga_bayes.data.wording import listing, quote
from gaga_bayes.errors import InputError
from gaga_bayes.posterior.values import KINDS

_RESULTS = (
    *("prob_de", "q_value", "call", "log2fc", "log2fc_se", "log2fc_low", "log2fc_high", "shrunken_log2fc"),
    *("prob_wrong_sign", "statistic", "p_value", "mean_log2"),
)
_INTERVAL_IN_ERRORS = 2 * 1.959964


def gene_tables(fit: Fit, tests: Sequence[str], *, sort: bool = True) -> dict[str, pd.DataFrame]:
    """The gene table of each of these tests, all with the same columns.

    With no tests they are of the groups: whether any differ, and each against the reference.
    """
    if tests:
        return {test: _common(fit.test(test).genes(sort=sort)) for test in any_record(fit).each_test(tests)}
    record = any_record(fit)
    reference, *others = record.data.levels
    tables = {record.data.group: _common(fit.genes(sort=sort))} if len(others) > 1 else {}
    for g, level in enumerate(others, 1):
        if record.family.design.splits(0, g).any():
            tables[f"{level} - {reference}"] = pair_table(fit, (reference, level), sort=sort)
    return tables


def pair_table(fit: Fit, pair: Sequence[str], *, sort: bool = True) -> pd.DataFrame:
    own = not fit.tests and tuple(pair) == any_record(fit).data.levels
    return _common(fit.genes(between=None if own else pair, sort=sort), f"_{pair[1]}_vs_{pair[0]}")


def _common(genes: pd.DataFrame, pair: str = "") -> pd.DataFrame:
    """The columns of a `pair` of groups lose its name. One that the model or the test lacks is empty."""
    results, described = genes.loc[:, :"note"], genes.loc[:, "note":]
    plain = {name.replace("log2fc", f"log2fc{pair}"): name for name in _RESULTS if name not in results}
    results = results.rename(columns=plain | {f"prob_wrong_sign{pair}": "prob_wrong_sign"} if pair else {})
    first = ["feature", *(name for name in ("stratum", "symbol") if name in results)]
    return pd.concat(
        [results.loc[:, ~results.columns.duplicated()].reindex(columns=[*first, *_RESULTS]), described], axis=1
    )


def long_table(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    named = [table.rename(columns={"test": "test_input"}) for table in tables.values()]
    return pd.concat(named, keys=list(tables), names=["test", None]).reset_index("test").reset_index(drop=True)


def ranks(test: str, genes: pd.DataFrame, names: str = "feature") -> pd.DataFrame:
    """A test's fitted features by a signed score, highest first: the moderated t, if the model has one.

    Otherwise it is the posterior fold change over its SD. Of features that share a name, the most abundant is kept.
    """
    if genes["log2fc"].isna().all():
        raise InputError(
            f"The test {quote(test)} is of several numbers, so it has no direction to rank by. Name two groups with "
            "--between A,B, or a contrast or a slope with --test."
        )
    if names not in (choices := [column for column in genes if column not in (*_RESULTS, "note")]):
        raise InputError(f"The features have no column {quote(names)}. --names takes {listing(choices, 12)}.")
    width = (genes["log2fc_high"] - genes["log2fc_low"]) / _INTERVAL_IN_ERRORS
    score = genes["statistic"] if genes["statistic"].notna().any() else genes["log2fc"] / width
    table = pd.DataFrame({names: genes[names].astype("string").fillna("").str.strip(), "score": score})
    table = table.loc[genes["mean_log2"].sort_values(ascending=False, kind="stable").index]
    table = table[np.isfinite(table["score"]) & (table[names] != "")].drop_duplicates(names)
    return table.sort_values("score", ascending=False, kind="stable")


def write_h5ad(fit: Fit, kind: str, tests: Sequence[str], path: Path) -> None:
    """X is the matrix of this kind, or else the normalized one. Each matrix is a layer, and the results are in var."""
    import anndata
    import h5py

    record = record_of(fit)
    data = record.data
    layers = {name: record.matrix(name, tests).to_numpy().T for name in KINDS}
    layers |= {COUNTS: np.asarray(data.values).T} if data.scale == COUNTS else {}
    obs, var = _storable(data.samples), _storable(data.features.set_index("feature"))
    with warnings.catch_warnings(), anndata.settings.override(allow_write_nullable_strings=True):
        warnings.filterwarnings("ignore", "Variable names are not unique")  # As in the input.
        adata = anndata.AnnData(layers[kind if kind in KINDS else KINDS[0]], obs, var, layers=layers)
        tables, prefixes = gene_tables(fit, tests, sort=False), {}
        for test, table in tables.items():
            prefix = "gaga_" + (re.sub(r"[^\w+-]+", "_", test.replace(" ", "")) + "_") * (len(tables) > 1)
            while prefix in prefixes:
                prefix += "_"
            prefixes[prefix] = test
            write_var(adata, table.loc[:, :"note"].dropna(axis=1, how="all"), prefix=prefix)
        adata.uns["gaga_bayes"] = {"tests": prefixes, "fdr": record.settings.fdr, "scale": data.scale}
        # In memory, since HDF5 does not recover from a write that fails, as on a full disk.
        with h5py.File(image := BytesIO(), "w") as file:
            anndata.io.write_elem(file, "/", adata)
            file.pop("raw", None)  # It is null, which readers before anndata 0.11 do not know.
    path.write_bytes(image.getbuffer())


def _storable(table: pd.DataFrame) -> pd.DataFrame:
    """Numbers and plain text, under titles that HDF5 can hold."""

    def text(cells: pd.Series | pd.Index) -> pd.Index:
        return pd.Index([as_text(cell) for cell in cells], dtype=object)

    columns = {
        str(title).replace("/", "_"): column.to_numpy() if column.dtype.kind in "biuf" else pd.Categorical(text(column))
        for title, column in table.items()
    }
    return pd.DataFrame(columns, index=text(table.index))
