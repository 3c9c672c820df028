"""Earlier studies, as further strata of which only the estimates are known."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gaga_bayes.analysis.fit import Fit, record_of
from gaga_bayes.analysis.record import Record
from gaga_bayes.analysis.settings import Request
from gaga_bayes.analysis.sharing import Sharing, expressed_in, share, strata_of, with_shared
from gaga_bayes.data import LazyMatrix
from gaga_bayes.data.names import distinct
from gaga_bayes.data.wording import count, listing, quote
from gaga_bayes.errors import InputError
from gaga_bayes.findings import Finding, by_severity
from gaga_bayes.glm.strata import Stratum, agreement, some_of
from gaga_bayes.io.annotation import read_results
from gaga_bayes.io.source import naming
from gaga_bayes.parallel import Executor
from gaga_bayes.posterior.answers import is_one_number

_DF = 50  # A table's errors are known, but their tails are not trusted to be a normal's.
_RELATED, _REVERSED = 3, 2  # In SDs of chance: among independent genes, and among the study's correlated ones.
_SAME_NOISE = 0.8  # Among z-scores under 1.5, not even the true changes themselves have a correlation over 0.66.


class Earlier(NamedTuple):
    strata: dict[str, Stratum]  # Those that count, with their signs turned if need be.
    about: list[dict[str, Any]]  # Of all.


def read_earlier(sources: Any, records: Sequence[Record], own: Sequence[Stratum]) -> Earlier:
    from gaga_bayes.analysis.api import load

    names, tables = [], []
    for k, source in enumerate(sources if isinstance(sources, list | tuple) else [sources], 1):
        name = os.fspath(source) if isinstance(source, str | os.PathLike) else f"study {k}"
        if isinstance(source, str | os.PathLike) and (Path(source).is_dir() or Path(source).suffix == ".nc"):
            source = load(source)
        if isinstance(source, Fit):
            _refuse_common_samples(
                name, [record_of(source.stratum(s)) for s in source.strata] or [record_of(source)], records
            )
            if "p_value" not in (source := source.genes(sort=False).loc[:, :"note"]):
                raise InputError(
                    f"--prior-from {quote(name)} has no standard errors. Fit it again with today's gaga-glm."
                )
        with naming(name):
            results = read_results(source, records[0].data.features)
        for stratum, table in results.items():
            names.append(f"{name}, {stratum}" if stratum else name)
            tables.append(table)
    found, expressed = Earlier({}, []), expressed_in(own)
    for name, (effect, error) in zip(distinct(names), tables, strict=True):
        study = Stratum(np.array([effect] * 2), np.array([error] * 2), np.full(len(effect), _DF))
        for other in (*own, *found.strata.values()):
            _refuse_same_noise(name, study, other, expressed)
        sign = _sign(study, own, expressed)
        found.about.append({"study": name, "n_matched": int(np.sum(~np.isnan(effect))), "sign": sign})
        if sign:
            found.strata[name] = study._replace(effect=sign * study.effect)
    return found


def _refuse_common_samples(name: str, theirs: Sequence[Record], ours: Sequence[Record]) -> None:
    """A sample is known by its values, whatever it is called."""
    for other, own in ((a.data, b.data) for a in theirs for b in ours):
        if not isinstance(other.values, LazyMatrix) and not isinstance(own.values, LazyMatrix):
            ids = (data.features["feature"].to_numpy(str) for data in (other, own))
            rows = [at[:: len(at) // 200 + 1] for at in np.intersect1d(*ids, return_indices=True)[1:]]
            seen = {column.tobytes() for column in other.values[rows[0]].T if len(np.unique(column)) > 5}
            if same := [
                s
                for s, column in zip(own.samples.index, own.values[rows[1]].T, strict=True)
                if column.tobytes() in seen
            ]:
                raise InputError(
                    f"--prior-from {quote(name)} has {count(len(same), 'sample')} of this study: {listing(same)}. They "
                    "would count twice. Give the results of other samples, or fit all the samples together."
                )


def _refuse_same_noise(name: str, study: Stratum, other: Stratum, expressed: np.ndarray) -> None:
    """However alike two studies' changes are, each has its own noise, which shows among the unremarkable genes."""
    z = np.column_stack([study.z[0], other.z[0]])[expressed]
    z = z[z.all(axis=1) & (np.abs(z[:, 1]) < 1.5)]
    if len(z) >= 50 and abs(np.corrcoef(z.T)[0, 1]) > _SAME_NOISE:
        raise InputError(
            f"--prior-from {quote(name)} has the very noise of this study, or of another that was given, so it comes "
            "from the same samples. They would count twice. Give the results of other samples."
        )


def _sign(study: Stratum, own: Sequence[Stratum], expressed: np.ndarray) -> int:
    """1 if it agrees with some stratum, -1 if it is plainly the reverse, and 0 if it tells nothing of them."""
    genes = np.flatnonzero(expressed & ~np.isnan(study.effect[0]))
    theirs, *ours = (np.clip(one.z[0, genes], -6, 6) for one in (study, *own))
    scores = [z @ theirs / (np.linalg.norm(z) * np.linalg.norm(theirs) + 1e-9) * np.sqrt(len(genes)) for z in ours]
    nearest = int(np.argmax(np.abs(scores)))
    if abs(scores[nearest]) < _RELATED:
        return 0
    return 1 if scores[nearest] > 0 else -int(agreement([own[nearest], study], some_of(expressed)) < -_REVERSED)


def told(earlier: Earlier, sharing: Sharing | None, n_own: int) -> tuple[list[dict[str, Any]], list[Finding]]:
    """How much each study counted, for the summary and in words."""
    about, notes = [], []
    for one in earlier.about:
        said = f"The earlier study {quote(one['study'])} has {count(one['n_matched'], 'feature')} of this one"
        if sharing is None or not one["sign"]:
            about.append(one)
            notes.append(f"{said}. Its results do not agree with these, so it counts for nothing.")
            continue
        sides = sharing.found.sides
        ours, theirs = sides[:, :n_own], sides[:, n_own + list(earlier.strata).index(one["study"])]
        both, sure = ours.any(axis=2) & theirs.any(axis=1)[:, None], np.where(theirs > 0.9, theirs, 0)
        given = np.einsum("gsk,gk->", ours, sure) / max(np.sum(both * sure.sum(axis=1)[:, None]), 1)
        overall = ours[both].sum() / max(both.sum(), 1) / 2
        about.append(one | {"same_change": float(given), "same_change_by_chance": float(overall)})
        turned = ", with its signs reversed, as if its groups were the other way round" * (one["sign"] < 0)
        notes.append(
            f"{said}, and counts{turned}. Of its clear changes, {given:.0%} are found here too, where chance would "
            f"give {overall:.0%}."
        )
    return about, [Finding(note, "earlier study") for note in notes]


def require_one_number(record: Record) -> None:
    if not is_one_number(record.family):
        raise InputError(
            "--prior-from needs a change of one number, and this fit has several. Choose two groups with --levels, or "
            'give --test a slope or a contrast such as "B - A".'
        )


def with_earlier(record: Record, sources: Any, request: Request, executor: Executor) -> Record:
    """For a fit with no strata. Only its first question is answered anew."""
    require_one_number(record)
    own = strata_of([record])
    earlier, before = read_earlier(sources, [record], own), record.answer().decision.call.sum()
    sharing = share(record, {"here": own[0]} | earlier.strata, 1, request, executor) if earlier.strata else None
    about, notes = told(earlier, sharing, 1)
    if sharing:
        record = with_shared(record, sharing.found, 0)
        said = (
            f"With earlier results {record.answer().decision.call.sum():,} features are called, and {before:,} without."
        )
        notes += [Finding(said, "earlier study"), *map(Finding.from_dict, sharing.joint.checks["findings"])]
    findings = by_severity([*map(Finding.from_dict, record.checks["findings"]), *notes])
    checks = record.checks | {"prior_from": about, "findings": [finding.as_dict() for finding in findings]}
    if "tests" in checks:
        checks["tests"] = [
            checks["tests"][0] | {"n_de": int(record.answer().decision.call.sum())},
            *checks["tests"][1:],
        ]
    return replace(record, warnings=tuple(map(str, findings)), checks=checks)
