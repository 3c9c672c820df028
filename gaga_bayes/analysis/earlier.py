"""Earlier studies, as further strata of which only the estimates are known."""

import os
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from gaga_bayes.analysis.fit import Fit, record_of
from gaga_bayes.analysis.record import Record
from gaga_bayes.analysis.settings import Settings
from gaga_bayes.analysis.sharing import Shared, expressed_in, share, strata_of
from gaga_bayes.analysis.storage import load_saved
from gaga_bayes.data import LazyMatrix, Prepared
from gaga_bayes.data.names import distinct
from gaga_bayes.data.wording import count, listing, quote
from gaga_bayes.errors import InputError
from gaga_bayes.findings import Finding
from gaga_bayes.glm.strata import Stratum, agreement, some_of
from gaga_bayes.io.annotation import read_results
from gaga_bayes.io.source import naming
from gaga_bayes.parallel import Executor
from gaga_bayes.posterior.answers import is_one_number

_DF = 50  # A table's errors are known, but their tails are not trusted to be a normal's.
_RELATED, _REVERSED = 3, 2  # In SDs of chance: among independent genes, and among the study's correlated ones.
_SAME_NOISE = 0.8  # Among z-scores under 1.5, not even the true changes themselves have a correlation over 0.66.


def with_earlier(record: Record, sources: list[Any], executor: Executor) -> Record:
    """For a fit with no strata. Only its first question is answered anew."""
    shared, about, notes = share_with_earlier({"here": record}, None, sources, record.settings.again(), executor)
    if shared:
        before, record = record.n_called, shared.answer_in(record, 0)
        said = f"With earlier results {record.n_called:,} features are called, and {before:,} without."
        notes += [Finding(said, "earlier study"), *shared.joint.warnings]
    if record.tests:
        record.checks["tests"][0]["n_de"] = record.n_called
    return record.saying(*notes, prior_from=about)


def share_with_earlier(
    records: Mapping[str, Record], by: str | None, sources: list[Any], settings: Settings, executor: Executor
) -> tuple[Shared | None, list[dict[str, Any]], list[Finding]]:
    """With how much each earlier study counted, for the summary and in words. With no strata, none may count."""
    fits = list(records.values())
    if not all(is_one_number(record.family) for record in fits):
        raise InputError(
            "--prior-from needs a change of one number, and this fit has several. Choose two groups with --levels, or "
            'give --test a slope or a contrast such as "B - A".'
        )
    own, studies = strata_of(fits, by), list(_studies(sources, fits))
    strata, expressed, about = dict(zip(records, own, strict=True)), expressed_in(own), list[dict[str, Any]]()
    for name, (_, study) in zip(distinct([name for name, _ in studies]), studies, strict=True):
        for other in strata.values():
            _refuse_same_noise(name, study, other, expressed)
        if sign := _sign(study, own, expressed):
            strata[name] = study._replace(effect=sign * study.effect)
        about.append({"study": name, "n_matched": int(np.sum(~np.isnan(study.effect[0]))), "sign": sign})
    shared = share(fits[0], strata, len(own), settings, executor) if by or len(strata) > 1 else None
    for one in about:
        if shared and one["sign"]:
            sides = shared.found.sides
            one |= _found_again(sides[:, : len(own)], sides[:, list(strata).index(one["study"])])
    return shared, about, [Finding(_in_words(one), "earlier study") for one in about]


def _studies(sources: list[Any], records: Sequence[Record]) -> Iterator[tuple[str, Stratum]]:
    """Each of an earlier fit's strata is one."""
    for k, source in enumerate(sources, 1):
        name = f"study {k}"
        if isinstance(source, str | os.PathLike):
            name = os.fspath(source)
            source = Fit(load_saved(source)) if Path(source).is_dir() or Path(source).suffix == ".nc" else source
        if isinstance(source, Fit):
            for theirs, ours in product(list(map(source.stratum, source.strata)) or [source], records):
                _refuse_common_samples(name, record_of(theirs).data, ours.data)
            if "p_value" not in (source := source.genes(sort=False).loc[:, :"note"]):
                raise InputError(
                    f"--prior-from {quote(name)} has no standard errors. Fit it again with today's gaga-glm."
                )
        with naming(name):
            results = read_results(source, records[0].data.features)
        for stratum, (effect, error) in results.items():
            study = Stratum(np.array([effect] * 2), np.array([error] * 2), np.full(len(effect), _DF))
            yield f"{name}, {stratum}" if stratum else name, study


def _refuse_common_samples(name: str, theirs: Prepared, ours: Prepared) -> None:
    """A sample is known by its values, whatever it is called and on whichever scale it was given."""
    if isinstance(theirs.given, LazyMatrix) or isinstance(ours.given, LazyMatrix):
        return
    ids = (data.features["feature"].to_numpy(str) for data in (theirs, ours))
    earlier, now = (
        np.nan_to_num(data.log2(data.given[rows[:: len(rows) // 200 + 1]]).T).astype(np.float32)
        for data, rows in zip((theirs, ours), np.intersect1d(*ids, return_indices=True)[1:], strict=True)
    )
    seen = {sample.tobytes() for sample in earlier if len(np.unique(sample)) > 5}
    if len(same := ours.samples.index[[sample.tobytes() in seen for sample in now]]):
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


def _found_again(ours: np.ndarray, theirs: np.ndarray) -> dict[str, float]:
    """From the probabilities of a change up and down: (genes, strata, 2) here, and (genes, 2) in an earlier study."""
    both, sure = ours.any(axis=2) & theirs.any(axis=1)[:, None], np.where(theirs > 0.9, theirs, 0)
    given = np.einsum("gsk,gk->", ours, sure) / max(np.sum(both * sure.sum(axis=1)[:, None]), 1)
    return {"same_change": float(given), "same_change_by_chance": float(ours[both].sum() / max(both.sum(), 1) / 2)}


def _in_words(about: dict[str, Any]) -> str:
    said = f"The earlier study {quote(about['study'])} has {count(about['n_matched'], 'feature')} of this one"
    if not about["sign"]:
        return f"{said}. Its results do not agree with these, so it counts for nothing."
    turned = ", with its signs reversed, as if its groups were the other way round" * (about["sign"] < 0)
    return (
        f"{said}, and counts{turned}. Of its clear changes, {about['same_change']:.0%} are found here too, where "
        f"chance would give {about['same_change_by_chance']:.0%}."
    )
