"""The gene tables as the page's script reads them, cut to a size that can be mailed."""

import math
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gaga_bayes.data.counts import HALF_COUNT
from gaga_bayes.errors import InputError
from gaga_bayes.posterior.pictures import t_multipliers
from gaga_bayes.report import palette, prose
from gaga_bayes.report.charts import ODDS_TICKS, ODDS_WIDTH
from gaga_bayes.report.comparisons import Comparison, Fold
from gaga_bayes.report.offered import bytes_a_row, offered
from gaga_bayes.report.packing import size_of
from gaga_bayes.report.view import View

# In bytes of the page, which is to stay under 15 MB. Each part may take what those before it have left.
_FOR_COMPARISONS, _FOR_ANNOTATIONS, _FOR_ALL = 11_500_000, 13_200_000, 14_700_000
_ROW_BYTES = 12  # For its level, its note and the place of its values.
_MOST_ROWS = 100_000
_MOST_ANNOTATIONS = 5
_LONGEST_LABEL = 30
_LIKELY_NAME = re.compile(r"symbol|gene.?names?|^genes?$", re.IGNORECASE)
_LIKELY_TITLE = re.compile(r"title|description|name", re.IGNORECASE)


class GeneData(NamedTuple):
    content: dict[str, Any]
    absent: list[str]  # Sentences on the comparisons that are not offered.
    left_out: list[str]  # Likewise for rows and columns.


def gene_data(view: View, used: int) -> GeneData:
    """The rows come best first, and those not fitted last. `used` bytes of the page are taken already."""
    data = view.data
    ids = data.features["feature"].astype("string").fillna("")
    row_bytes = _ROW_BYTES + bytes_a_row(view.own.folds) + _text_bytes(ids)
    n_rows = min(len(ids), _MOST_ROWS, int(_FOR_COMPARISONS / row_bytes))
    comparisons, views, absent = offered(view, _FOR_COMPARISONS / n_rows - row_bytes)

    places = np.min([np.argsort(each.ranking) for each in comparisons], axis=0)
    best = np.argsort(places, kind="stable")[:n_rows]  # In any comparison.
    genes = view.own.ranking[np.isin(view.own.ranking, best)]
    rows = np.concatenate([view.rows[genes], np.flatnonzero(~data.usable)])[:n_rows]
    cut = f"This page holds the best {n_rows:,} of {len(ids):,} features." if n_rows < len(ids) else ""
    content = {
        "ids": ids.iloc[rows].tolist(),
        "nFitted": len(genes),
        "cut": cut,
        "level": _padded(view.level[genes], n_rows),
        **_notes(view, rows),
        **_tables(view, comparisons, genes, n_rows),
        **_constants(view),
    }
    if (view.labels[genes] != ids.iloc[view.rows[genes]]).any():
        content["labels"] = [label[:_LONGEST_LABEL] for label in view.labels[genes]]
    used += size_of(content)
    content |= _annotations(data.features.iloc[rows], _FOR_ANNOTATIONS - used)
    used += size_of(content["annotations"])
    by_interest = np.concatenate([np.argsort(places[genes], kind="stable"), np.arange(len(genes), n_rows)])
    content |= _values(views, rows, by_interest, _FOR_ALL - used)

    left_out = [cut] if cut else []
    if (kept := len(content["layouts"][0]["values"]["low"])) < n_rows:
        left_out.append(f"The cards have the values of the best {kept:,} features.")
    if (kept := len(content["annotations"])) < (given := data.features.shape[1] - 1):
        left_out.append(f"The table has {kept} of the input's {given} annotation columns.")
    return GeneData(content, absent, left_out)


def _text_bytes(texts: pd.Series) -> float:
    some = texts.iloc[:: len(texts) // 5000 + 1]
    return size_of(some.tolist()) / len(some)


def _padded(values: np.ndarray, n_rows: int, blank: float = np.nan) -> np.ndarray:
    return np.concatenate([values, np.full(n_rows - len(values), blank, dtype=values.dtype)])


def _narrow(index: np.ndarray) -> np.ndarray:
    return index.astype(np.min_scalar_type(index.max(initial=0)))


def _tables(view: View, comparisons: list[Comparison], genes: np.ndarray, n_rows: int) -> dict[str, Any]:
    """A fold change, like a pattern's name, is kept once for all the comparisons that have it."""
    folds = {(each.test, fold.column): fold for each in comparisons for fold in each.folds}
    patterns: dict[str, int] = {}
    packed = []
    for each in comparisons:
        assigned, direction = each.answer.patterns, each.direction
        used, index = np.unique(assigned.index[genes], return_inverse=True)
        labels = assigned.design.labels
        places = np.array([patterns.setdefault(labels[h], len(patterns)) for h in used])
        with np.errstate(divide="ignore"):
            log_q = np.log10(each.answer.decision.q_value[genes])
        packed.append(
            {
                "name": each.name,
                "summary": prose.comparison_summary(view, each),
                "colourKey": prose.colour_key(each),
                "up": direction.up if direction else "",
                "down": direction.down if direction else "",
                "odds": _padded(each.odds[genes], n_rows),
                "logQ": _padded(log_q, n_rows),
                "call": _padded(each.call[genes], n_rows, False),
                "nCalls": int(each.call.sum()),
                "pattern": _narrow(places[index]),
                "folds": [list(folds).index((each.test, fold.column)) for fold in each.folds],
                "isTest": each.test is not None,
            }
        )
    return {
        "comparisons": packed,
        "patterns": list(patterns),
        "folds": [_fold(fold, genes, n_rows) for fold in folds.values()],
    }


def _fold(fold: Fold, genes: np.ndarray, n_rows: int) -> dict[str, Any]:
    """A slope can be tiny, so it has as many decimals as its typical interval needs."""
    values = fold.values[genes]
    widths = (values[:, 2] - values[:, 1])[np.isfinite(values).all(axis=1)]
    typical = 1.0 if fold.pair or not widths.size else max(float(np.median(widths)), 1e-15)
    studies = [
        {
            "name": name,
            "estimate": _padded(own[genes, 0], n_rows),
            "reach": _padded(own[genes, 2] - own[genes, 0], n_rows),
        }
        for name, own in (fold.studies or {}).items()
    ]
    return {
        **{name: getattr(fold, name) for name in ("column", "name", "title", "pair")},
        **{part: _padded(values[:, k], n_rows) for k, part in enumerate(("median", "low", "high"))},
        "decimals": max(2, 1 - math.floor(math.log10(typical))),
        "studies": studies or None,
    }


def _notes(view: View, rows: np.ndarray) -> dict[str, Any]:
    """With each note, the groups in which its features have no value."""
    index, notes = pd.factorize(view.data.notes[rows])
    observed, examples = view.record.observed, rows[np.unique(index, return_index=True)[1]]
    absent = [[] if observed is None else np.flatnonzero(observed.counts[row] == 0).tolist() for row in examples]
    return {"notes": notes.tolist(), "note": _narrow(index), "absent": absent}


def _annotations(features: pd.DataFrame, room: int) -> dict[str, Any]:
    """Whole columns, with those that look like gene names and descriptions first."""
    names = list(map(str, features.columns))
    others = [k for k in range(len(names)) if k != names.index("feature")]
    others.sort(key=lambda k: (not _LIKELY_NAME.search(names[k]), not _LIKELY_TITLE.search(names[k])))
    kept = []
    for k in others[:_MOST_ANNOTATIONS]:
        texts = features.iloc[:, k].astype("string").fillna("").tolist()
        if (size := size_of(texts)) <= room:
            kept.append({"name": names[k], "texts": texts})
            room -= size
    return {"annotations": kept, "labelled": bool(kept and _LIKELY_NAME.search(str(kept[0]["name"])))}


def _constants(view: View) -> dict[str, Any]:
    data = view.data
    colours = ("ink", "soft", "grey", "faint", "up", "down", "called", "groups", "diverging")
    return {
        "fdr": float(view.fdr),
        "levels": data.levels,
        "samples": view.sample_names,
        "weights": np.ones(len(data.codes)) if view.weights is None else view.weights,
        "t": t_multipliers(len(data.codes)),
        "group": data.group,
        "halfCount": HALF_COUNT if view.counts else None,
        "levelName": prose.level_name(view),
        "averagesLinear": view.averages_linear,
        "colours": {name: getattr(palette, name.upper()) for name in colours},
        "oddsAxis": {"width": ODDS_WIDTH, "ticks": ODDS_TICKS},
    }


def _values(views: list[View], rows: np.ndarray, by_interest: np.ndarray, room: int) -> dict[str, Any]:
    """What the cards plot: once for all the comparisons of one fit."""
    distinct = list(dict.fromkeys(views))
    layouts = [
        vars(view.own.layout)
        | {"caption": prose.card_caption(view, view.own.layout), "unit": view.unit(view.own.layout)}
        | {"offsets": view.offsets, "values": _block(view, rows, by_interest, room // len(distinct))}
        for view in distinct
    ]
    return {"layouts": layouts, "layoutOf": list(map(distinct.index, views))}


def _block(view: View, rows: np.ndarray, by_interest: np.ndarray, room: int) -> dict[str, Any]:
    """The values of as many rows as fit, each as a whole number of steps between its row's extremes."""
    n_samples, room = len(view.data.codes), int(0.75 * room) - 4 * len(rows)
    kind = np.uint16 if len(rows) * (2 * n_samples + 8) < room / 2 else np.uint8
    kept, gap = view.affordable(by_interest[: max(room // (n_samples + 8), 20)]), np.iinfo(kind).max
    try:
        values = view.plotted(rows[kept], view.own.layout)
    except InputError:
        kept, values = kept[:0], np.empty((0, n_samples))
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    steps = (values - low[:, None]) * ((gap - 1) / np.maximum(high - low, 1e-12))[:, None]
    place = np.full(len(rows), -1)
    place[kept] = np.where(np.isnan(low), -1, np.arange(len(kept)))
    steps = np.nan_to_num(steps.round(), nan=gap).astype(kind)
    return {"place": place, "steps": steps, "low": low, "high": high, "gap": int(gap)}
