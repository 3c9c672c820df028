"""The gene table in the compact form that the page's script reads, cut to a size that can be mailed."""

import base64
import json
import re
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.errors import InputError
from gaga_bayes.report.plots.calls import ODDS_TICKS, ODDS_WIDTH
from gaga_bayes.report.plots.style import GROUP_COLOURS
from gaga_bayes.report.view import View

_BUDGET = 7_000_000  # Bytes, which leaves room under 10 MB for the pictures and the text.
_VALUE_BUDGET = 2_000_000
_MOST_ROWS = 100_000
_MOST_ANNOTATIONS = 3
_LONGEST_ID, _LONGEST_ANNOTATION = 500, 100
_NO_NUMBER = -32768
_LIKELY_NAME = re.compile(r"symbol|gene.?names?|^genes?$", re.IGNORECASE)
_LIKELY_TITLE = re.compile(r"title|description|name", re.IGNORECASE)


def script_json(content: Any) -> str:
    """JSON that cannot end the script element that holds it."""
    return json.dumps(content, ensure_ascii=False, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _packed(values: np.ndarray, kind: str) -> str:
    return base64.b64encode(values.astype(kind).tobytes()).decode()


def _thousandths(values: np.ndarray) -> tuple[str, float]:
    """Sixteen bits a number, and the size of their step: 0.001 unless the numbers are huge."""
    step = max(float(np.abs(values[np.isfinite(values)]).max(initial=0)) / 32_000, 0.001)
    return _packed(np.where(np.isfinite(values), np.round(values / step), _NO_NUMBER), "<i2"), step


def _texts(column: pd.Series, most: int) -> list[str]:
    texts = column.astype("string").fillna("").tolist()
    return [text if len(text) <= most else text[: most - 1] + "…" for text in texts]


def _size(content: Any) -> int:
    return len(script_json(content).encode(errors="replace"))


def _annotations(features: pd.DataFrame) -> list[int]:
    """The columns beside the id, with those that look like gene names and descriptions first."""
    names = list(map(str, features.columns))
    others = [k for k in range(len(names)) if k != names.index("feature")]
    return sorted(others, key=lambda k: (not _LIKELY_NAME.search(names[k]), not _LIKELY_TITLE.search(names[k])))


def gene_data(view: View) -> tuple[dict[str, Any], list[str]]:
    """The rows, best first and those not fitted last, and a sentence on each thing that had to be left out."""
    data, posterior = view.data, view.record.genes
    rows = view.all_rows[:_MOST_ROWS]
    ids = _texts(data.features["feature"].iloc[rows], _LONGEST_ID)
    note_index, notes = pd.factorize(data.notes[rows])
    per_row = (18 + 6 * posterior.fold_changes.shape[1]) * 4 / 3 + _size([ids, notes.tolist()]) / len(rows)
    n_rows = min(len(rows), int(_BUDGET / per_row))
    rows, genes, room = rows[:n_rows], view.ranking[:n_rows], _BUDGET - n_rows * per_row

    columns, annotations = _annotations(data.features), []
    for k in columns[:_MOST_ANNOTATIONS]:
        texts = _texts(data.features.iloc[rows, k], _LONGEST_ANNOTATION)
        if (size := _size(texts)) <= room:
            annotations.append({"name": str(data.features.columns[k]), "texts": texts})
            room -= size

    patterns, pattern_index = np.unique(view.pattern[genes], return_inverse=True)
    folds, fold_step = _thousandths(posterior.fold_changes[genes])
    content = {
        "ids": ids[:n_rows],
        "annotations": annotations,
        "notes": notes[: note_index[:n_rows].max() + 1].tolist(),
        "note": _packed(note_index[:n_rows], "<u4"),
        "odds": _packed(view.odds[genes], "<f4"),
        "q": _packed(view.decision.q_value[genes], "<f4"),
        "nCalls": min(len(view.calls), n_rows),
        "patterns": [view.pattern_names[h] for h in patterns],
        "pattern": _packed(pattern_index, "<u2"),
        "patternProbability": _packed(np.round(1e4 * posterior.probabilities[genes, view.pattern[genes]]), "<u2"),
        "folds": folds,
        "foldStep": fold_step,
        "levels": list(view.design.levels),
        "contrast": view.main_contrast,
        "colours": GROUP_COLOURS,
        "oddsAxis": {"width": ODDS_WIDTH, "ticks": ODDS_TICKS},
        **_values(view, genes, min(room, _VALUE_BUDGET)),
    }
    left_out = []
    if n_rows < len(data.usable):
        left_out.append(f"The table and the volcano hold the best {n_rows:,} of {len(data.usable):,} features.")
    if len(annotations) < len(columns):
        left_out.append(f"The table has {len(annotations)} of the input's {len(columns)} annotation columns.")
    return content, left_out


def _values(view: View, genes: np.ndarray, room: float) -> dict[str, Any]:
    """The log2 values of the best genes, each as one byte between its gene's extremes; 255 is missing."""
    codes = view.data.codes
    try:
        values = view.log2_of(view.affordable(genes[: max(int(0.75 * room / (len(codes) + 8)), 20)]))
    except InputError:
        values = np.empty((0, len(codes)))
    low, high = np.fmin.reduce(values, axis=1, keepdims=True), np.fmax.reduce(values, axis=1, keepdims=True)
    steps = np.nan_to_num(np.round(254 * (values - low) / np.maximum(high - low, 1e-300)), nan=255)
    return {"codes": codes.tolist(), "values": _packed(steps, "u1"), "ranges": _packed(np.hstack([low, high]), "<f4")}
