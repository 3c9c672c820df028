"""Results written back to the object that the data came from."""

from typing import Any

import pandas as pd

from gaga_bayes.data.labels import as_text
from gaga_bayes.data.wording import listing
from gaga_bayes.errors import InputError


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
