"""The annotation of features: its columns, each feature's name, the rows that a name means, and results added to it."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.data.labels import as_text
from gaga_bayes.data.wording import listing
from gaga_bayes.errors import InputError

# In order of preference, as `title_key` spells them.
_GENE_NAMES = (
    "symbol|genesymbol|genesymbols|hgncsymbol|mgisymbol|genename|genenames|externalgenename|genes|pggenes|gene|"
    "featurename|assay|identifier"
)


def display_labels(features: pd.DataFrame) -> np.ndarray:
    """Each feature's label for a plot: its gene's name where the file has one, or else its id.

    Features of one gene, such as sites or isoforms, have their id after the name.
    """
    ids = features["feature"].astype("str").reset_index(drop=True)
    names = _symbols(features)
    return names.mask(names.duplicated(keep=False) & (names != ids), names + " " + ids).fillna(ids).to_numpy(object)


def symbol_column(features: pd.DataFrame) -> str | None:
    """The column of gene symbols. 'Gene name' is also a title for descriptions."""
    for title in titled(features, _GENE_NAMES):
        if features[title][:500].astype("str").str.contains(r"[a-z] [a-z]").mean() < 0.3:
            return title
    return None


def _symbols(features: pd.DataFrame) -> pd.Series:
    """The first of each feature's symbols, or NaN."""
    title = symbol_column(features)
    names = pd.Series("" if title is None else features[title].to_numpy(), range(len(features)), "str")
    names = names.str.replace(r"\s*(;|//).*", "", regex=True).str.strip()
    return names.mask(names.isin(["", "NA", "nan", "-", "---"]))


def feature_rows(features: pd.DataFrame, names: Iterable[object], *, required: bool = True) -> dict[str, np.ndarray]:
    """The rows that each name means: as an id, or else a symbol, an id without its version, or a symbol in any case.

    A name that means none is refused or, unless `required`, left out.
    """
    ids, symbols = features["feature"].astype("str").reset_index(drop=True), _symbols(features)
    wanted, found = list(dict.fromkeys(map(str, names))), dict[str, np.ndarray]()
    for keys, spelling in ((ids, str), (symbols, str), (unversioned(ids), str), (symbols.str.upper(), str.upper)):
        if absent := [name for name in wanted if name not in found]:
            rows = keys.groupby(keys).indices
            found |= {name: rows[spelling(name)] for name in absent if spelling(name) in rows}
    if required and (absent := [name for name in wanted if name not in found]):
        raise InputError(f"No feature has the id or symbol {listing(absent)}. The ids look like {listing(ids[:2])}.")
    return {name: found[name] for name in wanted if name in found}


def unversioned(ids: pd.Series) -> pd.Series:
    """Without the number after the last dot; or NaN where that number tells ids apart, as in F10D7.1 and F10D7.2."""
    bare = ids.str.replace(r"\.\d+$", "", regex=True)
    shared = bare.isin(bare[~ids.duplicated()].loc[lambda kept: kept.duplicated()])
    return bare.mask(shared | (shared.mean() > 0.01))


def title_key(title: object) -> str:
    """A title without case, punctuation, or the type that Perseus puts before it."""
    return re.sub(r"^[tnc]: |^x\.\.|[\W_]+", "", str(title).lower())


def titled(titles: Iterable[str], keys: str) -> list[str]:
    """The titles that have one of the keys 'a|b|c', in the keys' order."""
    keyed = [(title_key(title), title) for title in titles]
    return [title for wanted in keys.split("|") for key, title in keyed if key == wanted]


def write_var(adata: Any, table: pd.DataFrame, *, prefix: str = "gaga_") -> None:
    """Add the columns of a gene table to `adata.var`, matched by `feature`, so that a subset can be annotated too.

    Where ids repeat, the table must be in the order of `adata.var`.
    """
    if not hasattr(adata, "var_names"):
        raise InputError(f"Results can be written to an AnnData, not to a {type(adata).__name__}.")
    names = [as_text(name) for name in adata.var_names]
    results = table.set_index("feature")
    if list(results.index) != names:
        if not results.index.is_unique:
            raise InputError("Feature ids repeat, so only the AnnData that was fitted can be annotated.")
        if unknown := [name for name in names if name not in results.index]:
            raise InputError(f"The AnnData has features that were not fitted: {listing(unknown)}.")
        results = results.loc[names]
    var = adata.var.copy()
    for title, column in results.items():
        # Plain arrays, because h5ad files cannot hold every pandas type; nor may a key contain a slash.
        numeric = column.dtype.kind in "biuf"
        cells = column.to_numpy() if numeric else pd.Categorical(pd.Index(map(as_text, column), dtype=object))
        var[f"{prefix}{title}".replace("/", "_")] = cells
    adata.var = var
