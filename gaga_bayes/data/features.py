"""The annotation of features: finding its columns, and each feature's name."""

import re

import numpy as np
import pandas as pd

# In order of preference, as `title_key` spells them.
_GENE_NAMES = (
    *("genesymbol", "genesymbols", "symbol", "hgncsymbol", "genename", "genenames", "externalgenename"),
    *("genes", "pggenes", "gene", "featurename", "assay", "identifier"),
)


def display_labels(features: pd.DataFrame) -> np.ndarray:
    """Each feature's label for a plot: its gene's name where the file has one, or else its id.

    Features of one gene, such as sites or isoforms, have their id after the name.
    """
    ids = features["feature"].astype("str").reset_index(drop=True)
    title = next((title for title in titled(features, _GENE_NAMES) if _holds_names(features[title])), None)
    if title is None:
        return ids.to_numpy(dtype=object)
    names = features[title].astype("str").fillna("").reset_index(drop=True)
    names = names.str.replace(r"\s*(;|//).*", "", regex=True).str.strip()
    named = ~names.isin(["", "NA", "nan", "-", "---"])
    names = names.mask(names.duplicated(keep=False) & (names != ids), names + " " + ids)
    return names.where(named, ids).to_numpy(dtype=object)


def _holds_names(column: pd.Series) -> bool:
    """'Gene name' is also a title for descriptions."""
    return bool(column[:500].astype("str").str.contains(r"[a-z] [a-z]").mean() < 0.3)


def title_key(title: object) -> str:
    """A title without case, punctuation, or the type that Perseus puts before it."""
    return re.sub(r"^[tnc]: |^x\.\.|[\W_]+", "", str(title).lower())


def titled(features: pd.DataFrame, keys: tuple[str, ...]) -> list[str]:
    """The columns that have one of these keys, in the keys' order."""
    return [title for key in keys for title in features.columns if title_key(title) == key]
