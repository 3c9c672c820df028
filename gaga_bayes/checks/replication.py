"""The unit of replication: which samples share a source, and the formula that allows for it."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from gaga_bayes.checks.blocks import HARMFUL, LEAST, ONE_SUBJECT, PLAIN, Blocks, BlockSearch, formula_text, joined
from gaga_bayes.data import Prepared
from gaga_bayes.data.vocabulary import SUBJECT_WORDS, has_word
from gaga_bayes.data.wording import listing, quote, spelled
from gaga_bayes.design.formula import Random
from gaga_bayes.design.layout import MOST_RANDOM, refines
from gaga_bayes.design.study import Study, make_study
from gaga_bayes.design.suggestion import Role, role_of
from gaga_bayes.errors import InputError
from gaga_bayes.findings import Finding, Severity

_FEWEST_ROWS = 10
_MOST_SAMPLES = 3000  # The work grows with their square.
# Of the usual squared distance between replicates.
_CLOSE, _VERY_CLOSE = 0.25, 0.05


class ContradictedError(InputError):
    """The data show that a formula's subjects are not what it says. `formula` is the one that they bear out."""

    formula: str


def judge_replication(
    data: Prepared, logs: np.ndarray, study: Study, *, amend: bool
) -> tuple[Prepared, Study, list[Finding]]:
    """With `amend`, the formula gains the terms that the data call for. Without, there are only warnings.

    A formula that the user wrote gains only what prevents false calls.
    """
    if len(logs) < _FEWEST_ROWS or len(data.codes) > _MOST_SAMPLES:
        return data, study, []
    design, said = BlockSearch(data, logs, study), list[Finding]()
    for random in study.formula.random:
        design, found = _question_subjects(design, random, amend=amend)
        said += found
    while design.noise.freedom > 1:
        blocks = design.in_sheet() or _larger_unit(design)
        if not (blocks and amend and blocks.certain and (not study.text or (blocks.random and blocks.inflation > 1))):
            break
        design = design.under(design.formula_with(blocks))
        said.append(_note(blocks.said, design.text))
    else:
        return data, design.study, said

    explained = None if blocks is None else blocks.codes
    sources, warned = _unlabelled(design, explained)
    if amend and not design.random and (sources := _by_name(design, explained) or sources):
        column = next(name for k in range(99) if (name := "source" + "_" * k) not in data.samples)
        samples, formula = data.samples.assign(**{column: sources}), f"{design.text} + (1 | {column})"
        example = listing(samples.index[samples[column] == samples[column].mode()[0]], 3)
        reason = f"The samples fall into {len(set(sources))} close sets, such as {example}. Each is one {column}"
        data = replace(data, samples=samples)
        return data, make_study(formula, data), [*said, _note(reason, formula)]
    said += [_warning(design, blocks)] if blocks else []
    return data, design.study, [*said, *warned, *_single_subjects(data)]


def _note(reason: str, formula: str) -> Finding:
    return Finding(f'{reason}, so the formula is "{formula}". --independent turns that off.', "repeats")


def _warning(design: BlockSearch, blocks: Blocks) -> Finding:
    advice = f'Use gaga-glm with --formula "{design.formula_with(blocks)}".'
    if blocks.random and len(design.random) == MOST_RANDOM:
        advice = f"If that is the larger unit, put it among the random effects: (1 | {spelled(blocks.column)})."
    elif blocks.random and not blocks.certain:
        advice = (
            f"If it is a condition, compare its levels with --group {spelled(blocks.column)}. If it names the samples' "
            f'sources, use gaga-glm with --formula "{design.formula_with(blocks)}".'
        )
    example = design.sheet.index[blocks.codes == np.bincount(blocks.codes).argmax()]
    if blocks.inflation < 1:
        harm, severity = "The model counts that as noise, which costs calls", Severity.WEAK
    else:
        harm = f"Taken as independent, they overrate the evidence {blocks.inflation:.1f} times, and calls may be false"
        severity = Severity.WRONG if blocks.certain else Severity.DOUBT
    return Finding(f"{blocks.said}. {harm}. {advice}", "repeats", severity, example)


def _larger_unit(design: BlockSearch) -> Blocks | None:
    """One that holds the blocks of the coarsest random effect, as cages hold mice. It shows in those blocks' means."""
    if not 0 < len(design.random) < MOST_RANDOM or any(random.slopes for random in design.study.formula.random):
        return None
    data, codes = design.data, design.random[-1].blocks
    first, constant = np.unique(codes, return_index=True)[1], data.samples.groupby(codes).nunique().max() == 1
    terms = [term for term in design.study.formula.fixed if all(constant[factor.column] for factor in term)]
    if not terms or len(first) <= design.study.rank(terms) + 1:
        return None
    units = replace(data, samples=data.samples.iloc[first].loc[:, constant], codes=data.codes[first])
    means = pd.DataFrame(design.logs.T).groupby(codes).mean().to_numpy().T
    found = BlockSearch(units, means, make_study(formula_text(terms), units)).in_sheet()
    return replace(found, codes=found.codes[codes]) if found and found.certain and not found.fixed else None


def _question_subjects(given: BlockSearch, random: Random, *, amend: bool) -> tuple[BlockSearch, list[Finding]]:
    """Whether a random effect's blocks are the same subjects in every group. The design is amended if need be."""
    if random.slopes or len(random.blocks[0]) > 1:
        return given, []
    column, others = random.blocks[0][0].column, [other for other in given.study.formula.random if other != random]
    design = given.under(formula_text(given.study.formula.fixed, others))
    candidates = design.candidates(column, Role.SUBJECT) if design.noise.freedom > 1 else ()
    if (blocks := design.most_alike([one for one in candidates if one.within])) is None:
        return given, []
    formula, shared = design.formula_with(blocks), design.noise.components(design.codes(column), blocks.codes).shared
    if shared[0] > ONE_SUBJECT * shared.sum():  # They are, but each was measured several times in each group.
        if not blocks.fixed:
            return given, []
        if amend and role_of(column) in LEAST:
            reason = f"{blocks.said}, beyond what all of one {quote(column)} share"
            return given.under(formula), [_note(reason, formula)]
    elif amend:
        error = ContradictedError(
            f"The data contradict (1 | {spelled(column)}). {blocks.said}, but across {listing(blocks.within)} those "
            f"with the same {quote(column)} have next to none: one label names different subjects. "
            f'Use --formula "{formula}".'
        )
        error.formula = formula
        raise error
    return given, [_warning(design, blocks)]


def _by_name(design: BlockSearch, explained: np.ndarray | None) -> list[str]:
    """The samples' names less a last number, as for 'mouse3_2', if each such name is one source.

    It must divide the classes that are `explained` by the sheet.
    """
    stems = [re.sub(r"[-_. ][A-Za-z]*\d+$", "", str(name)) for name in design.sheet.index.tolist()]
    codes, noise = pd.factorize(np.array(stems))[0], design.noise
    if not 1 < codes.max() < len(codes) - 1 or not refines(codes, design.strata):
        return []
    if explained is not None and joined(codes, explained).max() == joined(design.strata, explained).max():
        return []
    correlation = noise.components(codes).correlation
    harmful = correlation >= PLAIN and design.inflation(codes, correlation) >= HARMFUL
    return stems if harmful and design.are_replicates(codes) and noise.beyond_chance(codes, design.strata) else []


def _unlabelled(design: BlockSearch, explained: np.ndarray | None) -> tuple[list[str], list[Finding]]:
    """Samples that are far closer to each other than to the rest, for no reason that the sheet gives.

    With the name of each sample's source, if the sets are plainly technical replicates.
    """
    noise, names = design.noise, design.sheet.index.astype(str).to_numpy()
    closeness = noise.closeness(design.strata)
    for blocks in (explained, *(random.blocks for random in design.random)):
        if blocks is not None:
            closeness[blocks[:, None] == blocks] = np.inf
    if not (closeness < _CLOSE).any():
        return [], []
    from scipy.sparse.csgraph import connected_components

    blocks = connected_components(closeness < _CLOSE, directed=False)[1]
    harmful = design.inflation(blocks, noise.components(blocks).correlation) >= HARMFUL
    if not harmful:
        blocks = connected_components(closeness < _VERY_CLOSE, directed=False)[1]
    sets = [names[blocks == block].tolist() for block in np.flatnonzero(np.bincount(blocks) > 1)]
    if not sets:
        return [], []
    shown = "; ".join(listing(one, 4) for one in sets[:4]) + (f"; {len(sets) - 4} more sets" if sets[4:] else "")
    text = (
        f"Some samples are far more alike than the other replicates: {shown}. If each set is from one source, as "
        f"technical replicates are, {'many calls may be false' if harmful else 'it counts more than once'}. Name the "
        "source of every sample in a column of the sample sheet, such as 'source', and add (1 | source) to --formula."
    )
    finding = Finding(text, "repeats", Severity.WRONG if harmful else Severity.DOUBT, np.concatenate(sets))
    plain = harmful and len(finding.samples) >= len(names) / 2 and design.are_replicates(blocks)
    return names[np.unique(blocks, return_index=True)[1]][blocks].tolist() if plain else [], [finding]


def _single_subjects(data: Prepared) -> list[Finding]:
    """Groups that are each one subject. No formula mends that."""
    for column in data.samples if len(data.levels) > 1 else ():
        is_subject = column != data.group and has_word(column, SUBJECT_WORDS) and role_of(str(column)) == Role.SUBJECT
        if is_subject and np.array_equal(pd.factorize(data.samples[column])[0], joined(data.codes)):
            text = (
                f"Each group has a single {quote(column)}, so the calls are differences between those, whatever else "
                f"the groups stand for. To learn about the groups, each needs several."
            )
            return [Finding(text, "repeats", Severity.DOUBT)]
    return []
