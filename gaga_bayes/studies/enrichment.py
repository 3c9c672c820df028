"""Gene sets whose genes have changed more than other genes."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from gaga_bayes.analysis.fit import Fit, record_of
from gaga_bayes.analysis.strata import stacked
from gaga_bayes.data import Prepared
from gaga_bayes.data.features import symbol_column, unversioned
from gaga_bayes.data.labels import as_text
from gaga_bayes.data.wording import count, listing, quote, shell_word
from gaga_bayes.design.patterns import make_design
from gaga_bayes.errors import InputError, whole_number
from gaga_bayes.findings import Finding
from gaga_bayes.posterior.decisions import check_bound
from gaga_bayes.posterior.pairs import assumption, find_pair
from gaga_bayes.studies.arguments import announced
from gaga_bayes.studies.gene_effects import gene_coordinates
from gaga_bayes.studies.gene_sets import read_sets
from gaga_bayes.studies.set_tests import SetTests

_SEPARATOR = re.compile(r"\s*(?:///|;)\s*")
_NO_NAME = frozenset({"", "---", "NA"})
_SHOWN = 10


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
    check_bound(fdr)
    fit = fit.test(test) if isinstance(fit, Fit) and test is not None else fit
    if isinstance(fit, Fit) and fit.strata:
        asked: dict[str, Any] = {"match": match, "pattern": pattern, "between": between, "direction": direction}
        return stacked({s: enrich(fit.stratum(s), sets, min_size=min_size, fdr=fdr, **asked) for s in fit.strata})
    min_size, (found, warnings) = whole_number("--min-size", min_size), read_sets(sets)
    record = record_of(fit)
    by_feature, coordinates, n_effects, levels = _evidence(fit, pattern, between, direction)
    if pattern is not None and between is None:
        warnings += assumption(record.family, "--pattern")
    listed = [one.members for one in found.values()]
    names, said = _names(record.data, match, frozenset().union(*listed))

    # Probes of one gene are not independent evidence, so they are averaged into one. Those with no name are left out.
    genes = pd.DataFrame(np.column_stack([by_feature, levels, coordinates])).groupby(names).mean()
    genes = genes.drop(list(_NO_NAME), errors="ignore")
    probability, labels = genes[0].to_numpy(), genes.index.to_numpy()
    tests = SetTests(genes.to_numpy()[:, 2:], n_effects, genes[1].to_numpy(), probability)
    members = _members(labels, listed)
    table = pd.DataFrame({"set": list(found), "size": list(map(len, members))})
    if not (tested := table["size"] >= min_size).any():
        largest = table["size"].max()
        raise InputError(f"No set has {min_size} measured genes; the largest has {largest}. Lower --min-size.")
    if untested := int(np.sum(~tested)):
        said.append(Finding(f"Did not test {count(untested, 'set')} with fewer than {min_size} measured genes."))
    for name, values in (("changed", probability), ("expected", tests.expected(probability))):
        table[name] = [values[rows].sum() for rows in members]
    table["ratio"] = table["changed"] / table["expected"].where(table["expected"] > 0)
    p_value, ways = tests.test([*compress(members, tested)], direction, by_pattern=pattern is not None)
    table.loc[tested, ["p_value", "q_value"]] = np.column_stack([p_value, false_discovery_control(p_value)])
    table["call"], table["direction"] = table["q_value"] <= fdr, ""
    table.loc[tested, "direction"] = ways
    best = (rows[np.argsort(-probability[rows], kind="stable")[:_SHOWN]] for rows in members)
    table["top_genes"] = [", ".join(labels[rows[probability[rows] > 0.5]]) for rows in best]
    table["description"] = [one.description for one in found.values()]
    announced([*warnings, *said])
    return table.sort_values(["p_value", "ratio", "set"], ascending=[True, False, True], ignore_index=True)


def _evidence(fit: Fit, pattern: str | None, between: Sequence[Any] | None, direction: str | None) -> tuple[Any, ...]:
    """For each fitted feature, the probability of the kind of change that was asked for; and `gene_coordinates`."""
    record, test = record_of(fit), next(iter(fit.tests), None)
    if direction not in (None, "up", "down"):
        raise InputError(f"--direction must be up or down, not {direction!r}.")
    if test and (pattern is not None or between is not None):
        raise InputError("This fit answers a test, and has no patterns or pairs. Leave out --pattern and --between.")
    design, probability = record.family.design, fit.genes(between=between, sort=False)["prob_de"][record.data.usable]
    pair = None if between is None else find_pair(record.family, between)
    if pattern is not None:
        asked = make_design(design.levels, [pattern])
        if (probability := record.patterns.probability(asked.patterns[1])) is None:
            raise InputError(f"No pattern of the fit has that change. Its patterns are {listing(design.labels, 15)}.")
        if pair and not asked.splits(*pair)[1]:
            first, second = (design.levels[g] for g in pair)
            raise InputError(f"The pattern {asked.labels[1]} does not tell {first} from {second}.")
    coordinates, n_effects, levels = gene_coordinates(record, test, pair)
    if direction and n_effects > 1:
        raise InputError("--direction needs one comparison. Name two groups with --between, or a contrast with --test.")
    agrees = (coordinates[:, 0] > 0) == (direction == "up") if direction else True
    return np.nan_to_num(probability * agrees), coordinates, n_effects, levels


def members_of(fit: Fit, sets: dict[str, frozenset[str]], match: str | None) -> dict[str, np.ndarray]:
    """Each set's places among the fitted features."""
    names, _ = _names(record_of(fit).data, match, frozenset().union(*sets.values()))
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


def _names(data: Prepared, match: str | None, listed: frozenset[str]) -> tuple[np.ndarray, list[str]]:
    """Each feature's name in the sets. Refuse, or warn of, names that hardly match, and say what would do better."""
    features = data.features[data.usable]
    if match is not None and match not in features:
        raise InputError(f"--match {quote(match)} is not a column of the fit, which has {listing(features, 20)}.")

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
