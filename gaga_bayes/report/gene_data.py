"""The gene tables as the page's script reads them, cut to a size that can be mailed."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.data.features import symbol_column
from gaga_bayes.errors import InputError
from gaga_bayes.posterior.pictures import t_multipliers
from gaga_bayes.posterior.values import RIDGE_KEPT, RIDGE_REMOVED
from gaga_bayes.report import call_charts, gene_charts, prose
from gaga_bayes.report.charts import GeneList, PerGene
from gaga_bayes.report.comparisons import Comparison, Fold
from gaga_bayes.report.offered import most_rows
from gaga_bayes.report.packing import Packer, size_of

# In bytes of the page, which is to stay under 15 MB. Each part may take what those before it have left.
_FOR_IDS, _FOR_ANNOTATIONS, _FOR_ALL = 2_500_000, 13_000_000, 14_300_000
_MOST_ANNOTATIONS = 12
_MOST_SIDE_BY_SIDE = 24
_MOST_COURSES = 5000
_LONGEST_LABEL = 30
_LIKELY_TITLE = re.compile(r"title|description|name|protein|accession", re.IGNORECASE)


class GeneData:
    """The rows come best first, and those not fitted last."""

    def __init__(self, comparisons: list[Comparison]) -> None:
        self.comparisons, self.view = comparisons, (view := comparisons[0].view)
        self.ids = view.data.features["feature"].astype("string").fillna("")
        some = self.ids.iloc[:: len(self.ids) // 5000 + 1]
        most_ids = int(view.room * _FOR_IDS) * len(some) // max(size_of(some.tolist()), 1)
        n_rows = min(len(self.ids), most_rows(view), most_ids)
        places = np.min([np.argsort(each.ranking) for each in comparisons], axis=0)  # In any comparison.
        self.genes = view.own.ranking[np.isin(view.own.ranking, np.argsort(places, kind="stable")[:n_rows])]
        self.rows = np.concatenate([view.rows[self.genes], np.flatnonzero(~view.data.usable)])[:n_rows]
        self.by_interest = np.r_[np.argsort(places[self.genes], kind="stable"), len(self.genes) : n_rows]
        self.packer = Packer(self.genes, n_rows)
        self.cut = f"This page holds the best {n_rows:,} of {len(self.ids):,} features." * (n_rows < len(self.ids))
        self.only_in = any(note.startswith("only in ") for note in set(view.data.notes))
        self.left_out = [self.cut] if self.cut else []
        # A gene has the pattern of genes.tsv, whatever the comparison. A test has none worth the name.
        assigned, labels = view.own.answer.patterns, view.own.answer.patterns.design.labels
        used, self.pattern = np.unique(assigned.index, return_inverse=True)
        used = used[:0] if view.own.test else used
        self.patterns, self.blocks = [labels[h] for h in used], assigned.design.patterns[used].tolist()

    def script(self, more: dict[str, Any]) -> str:
        """With `more`, which is packed before the annotation and the values take what room is left."""
        view, labels = self.view, self.view.labels[self.view.rows[self.genes]]
        named = (labels != self.ids.iloc[view.rows[self.genes]]).any()
        effects = [(each.name, each.direction.values) for each in self.comparisons if each.direction]
        content = self.packer.add(
            {
                **more,
                "ids": self.ids.iloc[self.rows].tolist(),
                "labels": [label[:_LONGEST_LABEL] for label in labels] if named else None,
                "inputRow": self.rows if view.room < 1 else None,
                "nFitted": len(self.genes),
                "cut": self.cut,
                "fdr": float(view.fdr),
                "levels": view.data.levels,
                "counts": view.counts,
                "t": t_multipliers(len(view.data.codes)),
                "ridges": [RIDGE_REMOVED, RIDGE_KEPT],
                "comparisons": [_comparison(each) | _course(each) for each in self.comparisons],
                "effects": gene_charts.effects_chart(effects[:_MOST_SIDE_BY_SIDE]) if len(effects) > 1 else None,
                "patterns": self.patterns,
                "blocks": self.blocks,
                "pattern": PerGene(self.pattern),
                **self._notes(),
            }
        )
        content |= self.packer.add(self._annotations())
        return self.packer.script(content | {"values": self._values()})

    def _notes(self) -> dict[str, Any]:
        """With each note, the groups in which its features have no value."""
        index, notes = pd.factorize(self.view.data.notes[self.rows])
        observed, examples = self.view.record.observed, self.rows[np.unique(index, return_index=True)[1]]
        absent = [[] if observed is None else np.flatnonzero(observed.counts[row] == 0).tolist() for row in examples]
        return {"notes": notes.tolist(), "note": index, "absent": absent}

    def _annotations(self) -> dict[str, Any]:
        """Whole columns, with those that look like gene names and descriptions first."""
        features, room = self.view.data.features.iloc[self.rows], self.view.room * _FOR_ANNOTATIONS - self.packer.size
        names, numeric = list(map(str, features.columns)), [kind.kind in "biuf" for kind in features.dtypes]
        others = [k for k in range(len(names)) if k != names.index("feature")]
        symbol = symbol_column(self.view.data.features)
        others.sort(key=lambda k: (numeric[k], names[k] != symbol, not _LIKELY_TITLE.search(names[k])))
        kept = []
        for k in others[:_MOST_ANNOTATIONS]:
            texts = features.iloc[:, k].astype("string").fillna("").tolist()
            if (size := size_of(texts)) <= room:
                kept.append({"name": names[k], "texts": texts})
                room -= size
        if len(kept) < len(others):
            self.left_out.append(f"The page has {len(kept)} of the input's {len(others)} annotation columns.")
        return {"annotations": kept, "labelled": bool(kept and kept[0]["name"] == symbol)}

    def _values(self) -> dict[str, Any]:
        """The counts or log2 values of as many rows as fit. Where room is short they keep three decimals."""
        view, room = self.view, self.view.room * _FOR_ALL - self.packer.size
        kept = view.affordable(self.by_interest)
        exact = 5.4 * len(kept) * len(view.data.codes) * (1 + (view.data.lengths is not None)) < room

        def block(places: np.ndarray) -> dict[str, Any]:
            rows = self.rows[places]
            found = {"given": view.given(rows)}
            if view.data.lengths is not None:
                found["lengths"] = np.log2(view.scaled.length_factors(rows))
            return found if exact else {name: np.round(1024 * values) / 1024 for name, values in found.items()}

        try:
            if not exact:
                some = kept[:: len(kept) // 500 + 1]
                kept = kept[: max(int(room / (1.05 * size_of(block(some)) / len(some) + 4)), 20)]
            found = block(kept := np.sort(kept))
        except InputError:  # They were too many to save with the fit.
            kept, found = kept[:0], {}
        if len(kept) < len(self.rows):
            self.left_out.append(f"The cards have the values of the best {len(kept):,} features.")
        place = np.full(len(self.rows), -1)
        place[kept] = np.arange(len(kept))
        return found | {"place": place}


def _comparison(comparison: Comparison) -> dict[str, Any]:
    view, direction, layout = comparison.view, comparison.direction, comparison.layout
    with np.errstate(divide="ignore"):
        log_q = np.log10(comparison.answer.decision.q_value)
        log_p = None if (p := comparison.answer.columns.get("p_value")) is None else PerGene(np.log10(p))
    return {
        "name": comparison.name,
        "test": next(iter(view.tests), ""),
        "isTest": comparison.test is not None,
        "up": direction.up if direction else "",
        "down": direction.down if direction else "",
        "odds": PerGene(comparison.odds),
        "logQ": PerGene(log_q),
        "logP": log_p,
        "call": PerGene(comparison.call),
        "folds": [_fold(fold, of_groups=layout.x.name == view.data.group) for fold in comparison.folds],
        "largest": PerGene(comparison.largest) if len(comparison.folds) > 1 else None,
        "volcano": call_charts.volcano(comparison),
        "offsets": view.scaled.offsets,
        "trend": view.scaled.trend if view.counts and view.has_values else None,
        "removal": {"removed": layout.removal.removed, "kept": layout.removal.kept},
        "order": layout.order,
        "places": [layout.classes.levels[k] if layout.classes.levels else f"{k:,.6g}" for k in layout.classes.values],
        "cards": {
            kind: {"chart": gene_charts.values_chart(view, layout, kind), "caption": caption}
            for kind, caption in prose.card_captions(view, layout).items()
        },
        "usual": view.usual_values(layout),
    }


def _course(comparison: Comparison) -> dict[str, Any]:
    """The features of each shape, and the best genes' effects at each time."""
    if (course := comparison.course) is None:
        return {"shapes": []}
    rows, best = comparison.view.rows, np.argsort(comparison.ranking) < comparison.view.room * _MOST_COURSES
    numbers = {name: np.where(best[:, None, None], values[rows], np.nan) for name, values in course.numbers.items()}
    shapes = course.shapes.groupby("shape").groups
    return {
        "course": gene_charts.course_chart(course, numbers),
        "shapes": [(name, GeneList(np.searchsorted(rows, own))) for name, own in shapes.items()],
    }


def _fold(fold: Fold, *, of_groups: bool) -> dict[str, Any]:
    """A slope can be tiny, so it has as many decimals as its typical interval needs."""
    widths = (fold.values[:, 2] - fold.values[:, 1])[np.isfinite(fold.values).all(axis=1)]
    typical = 1.0 if fold.pair or not widths.size else max(float(np.median(widths)), 1e-15)
    return {
        "column": fold.column,
        "name": fold.name,
        "groups": fold.pair if of_groups else None,
        **{part: PerGene(fold.values[:, k]) for k, part in enumerate(("median", "low", "high"))},
        "decimals": max(2, 1 - math.floor(math.log10(typical))),
        "forest": gene_charts.effects_chart(fold.studies.items(), fold) if fold.studies else None,
    }
