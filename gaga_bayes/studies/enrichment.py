"""Gene sets whose genes have changed more than other genes."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.analysis.fit import Fit, record_of
from gaga_bayes.analysis.strata import stacked
from gaga_bayes.data.features import symbol_column, unversioned
from gaga_bayes.data.labels import as_text
from gaga_bayes.data.wording import count, listing, quote, shell_word
from gaga_bayes.design.patterns import make_design
from gaga_bayes.errors import InputError
from gaga_bayes.findings import Finding
from gaga_bayes.posterior.decisions import check_bound
from gaga_bayes.posterior.pairs import assumption
from gaga_bayes.studies.arguments import announced, whole_number
from gaga_bayes.studies.gene_effects import gene_coordinates
from gaga_bayes.studies.gene_sets import read_sets
from gaga_bayes.studies.set_tests import GeneEffects

_SEPARATOR = re.compile(r"\s*(?:///|;)\s*")
_NO_NAME = frozenset({"", "---", "NA"})
_SHOWN = 10
_MIXED_WEIGHT = 0.1  # The share of the error rate that is spent on sets whose genes go both ways.


def enrich(
    fit: Fit,
    sets: Any,
    *,
    test: str | None = None,
    match: str | None = None,
    pattern: str | None = None,
    between: Sequence[Any] | None = None,
    direction: str | None = None,
    min_size: int = 3,
    fdr: float = 0.05,
) -> pd.DataFrame:
    """Test whether each set's genes have changed more than other fitted genes of the same levels.

    A set is found if its genes move one way together, or if many of them change, either way. Both tests allow for the
    correlation of the set's genes, as the residuals show it.

    Parameters
    ----------
    sets
        The path of a GMT file, or a dict of lists of names.
    test
        For gaga-glm, a term or a contrast. By default the fit's own.
    match
        The column of the gene table that holds those names; by default the ids or the symbols, whichever match more.
        Features with the same name count as one gene.
    pattern
        Count the probability of this pattern, such as '0011' or 'A=C!=D=B', and not that of any change.
    between, direction
        Count only changes between two groups, the reference first; and only those that go 'up' or 'down'.
    min_size
        Sets with fewer measured genes are listed but not tested.
    fdr
        The Benjamini-Hochberg bound for `call`.

    Returns
    -------
    A row for each set, best first: `set`, its measured `size`, the expected number of its genes that `changed`, the
    number `expected` by chance, their `ratio`, `p_value`, `q_value`, `call`, `direction` ('up', 'down' or 'mixed'),
    `top_genes` and `description`. A fit by strata has these rows for each `stratum`.
    """
    from scipy.stats import false_discovery_control

    check_bound(fdr)
    if isinstance(fit, Fit) and fit.strata:
        asked: dict[str, Any] = {"match": match, "pattern": pattern, "between": between, "direction": direction}
        fit = fit if test is None else fit.test(test)
        return stacked({s: enrich(fit.stratum(s), sets, min_size=min_size, fdr=fdr, **asked) for s in fit.strata})
    record, min_size = record_of(fit), whole_number("--min-size", min_size)
    found, warnings = read_sets(sets)
    if test is not None:
        fit = fit.test(test)
    by_feature, coordinates, n_effects, levels = _evidence(fit, pattern, between, direction)
    if pattern is not None and between is None:
        warnings += assumption(record.family, "--pattern")
    listed = frozenset().union(*(one.members for one in found.values()))
    names, said = _names(record.data.features[record.data.usable], match, listed)

    # Probes of one gene are not independent evidence, so they are averaged into one. Those with no name are left out.
    table = pd.DataFrame(np.column_stack([by_feature, levels, coordinates])).groupby(names).mean()
    table = table.drop(list(_NO_NAME), errors="ignore")
    probability, labels = table[0].to_numpy(), table.index.to_numpy()
    genes = GeneEffects(table.to_numpy()[:, 2:], n_effects, table[1].to_numpy())
    members = _members(labels, [one.members for one in found.values()])
    size, changed, expected = (
        np.array([part[rows].sum() for rows in members])
        for part in (np.ones(len(labels), dtype=int), probability, genes.expected(probability))
    )
    tested = size >= min_size
    if not tested.any():
        raise InputError(f"No set has {min_size} measured genes; the largest has {size.max()}. Lower --min-size.")
    if not tested.all():
        said.append(
            Finding(f"Did not test {count(int(np.sum(~tested)), 'set')} with fewer than {min_size} measured genes.")
        )
    (p_value, q_value), ways = np.full((2, len(size)), np.nan), np.full(len(size), "", dtype=object)
    chosen = [rows for rows in members if len(rows) >= min_size]
    p_value[tested], ways[tested] = _tests(genes, chosen, probability, direction, by_pattern=pattern is not None)
    q_value[tested] = false_discovery_control(p_value[tested])
    likely = (rows[probability[rows] > 0.5] for rows in members)
    columns = {
        "set": list(found),
        "size": size,
        "changed": changed,
        "expected": expected,
        "ratio": changed / np.where(expected > 0, expected, np.nan),
        "p_value": p_value,
        "q_value": q_value,
        "call": q_value <= fdr,
        "direction": ways,
        "top_genes": [
            ", ".join(labels[rows[np.argsort(-probability[rows], kind="stable")[:_SHOWN]]]) for rows in likely
        ],
        "description": [one.description for one in found.values()],
    }
    announced([*warnings, *said])
    return pd.DataFrame(columns).sort_values(
        ["p_value", "ratio", "set"], ascending=[True, False, True], ignore_index=True
    )


def _tests(
    genes: GeneEffects, sets: list[np.ndarray], probability: np.ndarray, direction: str | None, *, by_pattern: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each set's p-value, by Bonferroni's rule with weights, and its direction. A pattern has no shift to test."""
    shift, p_shift = genes.shifts(sets)
    ways = np.where(shift > 0, "up", "down") if genes.n_effects == 1 else np.full(len(sets), "mixed")
    if direction is not None:
        p_shift = np.where(ways == direction, p_shift / 2, 1 - p_shift / 2)
    if by_pattern:
        p_value = genes.over_representation(sets, probability, 1.0)
    else:
        p_many = genes.over_representation(sets, probability, _MIXED_WEIGHT) / _MIXED_WEIGHT
        p_value = np.minimum(np.minimum(p_shift / (1 - _MIXED_WEIGHT), p_many), 1.0)
    return np.maximum(p_value, 1e-300), np.where((p_value < p_shift) & (p_shift > 0.05), direction or "mixed", ways)


def _evidence(
    fit: Fit, pattern: str | None, between: Sequence[Any] | None, direction: str | None
) -> tuple[np.ndarray, np.ndarray, int, np.ndarray]:
    """For each fitted feature, the probability of the kind of change that was asked for; and `gene_coordinates`."""
    record = record_of(fit)
    design, test = record.family.design, next(iter(fit.tests), None)
    if direction not in (None, "up", "down"):
        raise InputError(f"--direction must be up or down, not {direction!r}.")
    if test and (pattern is not None or between is not None):
        raise InputError("This fit answers a test, and has no patterns or pairs. Leave out --pattern and --between.")
    probability = fit.genes(between=between, sort=False)["prob_de"].to_numpy()[record.data.usable]
    pair = None if between is None else (design.index(between[0]), design.index(between[1]))
    if pattern is not None:
        asked = make_design(design.levels, [pattern])
        probability = record.answers.patterns.probability(asked.patterns[1])
        if probability is None:
            raise InputError(f"No pattern of the fit has that change. Its patterns are {listing(design.labels, 15)}.")
        if pair is not None and not asked.splits(*pair)[1]:
            first, second = (design.levels[g] for g in pair)
            raise InputError(f"The pattern {asked.labels[1]} does not tell {first} from {second}.")
    coordinates, n_effects, levels = gene_coordinates(record, test, pair)
    if direction is not None:
        if n_effects > 1:
            raise InputError(
                "--direction needs one comparison. Name two groups with --between, or a contrast with --test."
            )
        probability = probability * ((coordinates[:, 0] > 0) == (direction == "up"))
    return np.nan_to_num(probability), coordinates, n_effects, levels


def members_of(fit: Fit, sets: dict[str, frozenset[str]], match: str | None) -> dict[str, np.ndarray]:
    """Each set's places among the fitted features."""
    data = record_of(fit).data
    names, _ = _names(data.features[data.usable], match, frozenset().union(*sets.values()))
    return dict(zip(sets, _members(names, list(sets.values())), strict=True))


def _members(labels: np.ndarray, sets: list[frozenset[str]]) -> list[np.ndarray]:
    places = defaultdict(list)
    for place, label in enumerate(labels):
        for name in _names_in(label):
            places[name].append(place)
    return [np.unique([k for name in names for k in places.get(name, ())]).astype(int) for names in sets]


def _names_in(cell: str) -> set[str]:
    """A probe or a protein group may stand for several genes, as in 'HBA1 /// HBA2' and 'P69905;P68871'."""
    return {cell, *_SEPARATOR.split(cell)} - _NO_NAME


def _names(features: pd.DataFrame, match: str | None, listed: frozenset[str]) -> tuple[np.ndarray, list[str]]:
    """Each feature's name in the sets. Refuse, or warn of, names that hardly match, and say what would do better."""
    if match is not None and match not in features.columns:
        raise InputError(
            f"--match {quote(match)} is not a column of the fit, which has {listing(features.columns, 20)}."
        )

    def names(cells: pd.Series) -> set[str]:
        return set().union(*(_names_in(as_text(cell).strip()) for cell in cells.unique()))

    ids = features["feature"].astype("str")
    choices = [features[match]] if match else [ids, unversioned(ids), features[symbol_column(features) or "feature"]]
    chosen = max(choices, key=lambda cells: len(names(cells) & listed))
    ours, labels = names(chosen), np.array([as_text(cell).strip() for cell in chosen], dtype=object)
    shared = len(ours & listed)
    if shared >= 0.2 * min(len(ours), len(listed)) and shared > 0:
        return labels, []
    best, column = max((len(names(features[column]) & listed), str(column)) for column in features.columns)
    if best > shared:
        advice = f"The column {quote(column)} matches {best:,}: use --match {shell_word(column)}."
    elif len({name.upper() for name in ours} & {name.upper() for name in listed}) > 2 * shared:
        advice = "They differ in upper and lower case: are the sets for another species?"
    else:
        advice = (
            f"The sets have names such as {listing(sorted(listed)[:3])}; the fit, {listing(sorted(ours)[:3])}. For "
            "symbols, fit with --annotation."
        )
    where = f"in the column {quote(match)}" if match else "among the fit's ids or symbols"
    message = f"Only {shared:,} of the sets' {len(listed):,} names are {where}. {advice}"
    if shared == 0 or best > 10 * shared:
        raise InputError(message)
    return labels, [message]
