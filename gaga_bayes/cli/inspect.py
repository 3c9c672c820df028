"""`gaga-bayes inspect` and `explore`: what a file holds, and the command that fits it."""

import json
import math
import shlex
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gaga_bayes as gb
from gaga_bayes.cli.destination import check_files
from gaga_bayes.cli.headline import scale_taken
from gaga_bayes.cli.options import FILE, OUT, READING, VALUES, Option, command, take_reading
from gaga_bayes.cli.writing import write_all
from gaga_bayes.errors import InputError
from gaga_bayes.findings import announce, as_warnings


@command(FILE, Option("--json", None, "Print one JSON object, for scripts.", name="as_json"), *READING)
def inspect(file: str, as_json: bool, **options: Any) -> None:
    """Show what is read from FILE, before any filter or transform, and suggest the command that fits it."""
    read = take_reading(options)[0]
    dataset = gb.read(file, **read)
    facts = _describe(dataset)
    advice = _fit_of_cells(dataset, file, read) if dataset.single_cells else _first_fit(dataset, facts["n_negative"])
    facts |= {"warnings": advice.warnings, "formula": advice.options.get("formula"), "reasons": advice.reasons}
    facts["suggested_command"] = facts["glm_command"] = fit_command(file, read | advice.options)
    if as_json:
        print(json.dumps(facts, indent=2))
    else:
        _print_plainly(_as_lines(facts))
        announce(facts["warnings"])


@command(FILE, OUT, Option("--group", "COLUMN", "The column to test; by default the likeliest."), *READING, *VALUES)
def explore(file: str, out: Path, group: str | None, **options: Any) -> None:
    """Look at the samples before any fit, and suggest a formula."""
    read, sheets = take_reading(options)
    check_files(out, ("explore.html", "components.tsv", "variance.tsv"), file, *sheets)
    data = gb.read(file, **read)
    found = gb.explore(data, group=group, **options)
    files = {
        "explore.html": partial(gb.write_report, found),
        "components.tsv": found.libraries.assign(**found.components).reset_index(),
        "variance.tsv": found.variance.reset_index(allow_duplicates=True),
    }
    write_all(out, files)
    lines = [*found.confounded, *found.reasons]
    if found.formula:
        given = {option.name: options[option.name] for option in VALUES if options[option.name] != option.default}
        lines += ["To fit it:", f"  {fit_command(file, read | given | found.options)}"]
    _print_plainly([*lines, scale_taken(data, options["scale"]), f"The page is {out / 'explore.html'}."])


def _describe(dataset: "gb.Dataset") -> dict[str, Any]:
    import numpy as np

    from gaga_bayes.data import row_chunks
    from gaga_bayes.data.labels import group_candidates

    counts, total = np.zeros(3, dtype=np.int64), 0.0
    for _, block in row_chunks(dataset.values):
        counts += [np.count_nonzero(cells) for cells in (np.isnan(block), block == 0, block < 0)]
        with np.errstate(over="ignore", invalid="ignore"):
            total += float(block.sum(where=np.isfinite(block)))
    ids = dataset.features["feature"]
    return {
        "format": dataset.format,
        "scale": dataset.scale,
        "n_features": len(ids),
        "n_samples": len(dataset.samples),
        **dict(zip(("n_missing", "n_zero", "n_negative"), counts.tolist(), strict=True)),
        "n_duplicate_ids": int(ids.duplicated().sum()),
        "n_excluded": 0 if dataset.excluded is None else int(np.sum(dataset.excluded != "")),
        "sum": total if math.isfinite(total) else None,
        "first_features": ids[:5].tolist(),
        "annotation_columns": list(dataset.features.columns[1:]),
        "samples": list(dataset.samples.index),
        "group_columns": group_candidates(dataset.samples),
    }


class _Advice(NamedTuple):
    """The further options that a fit needs, why its formula is as it is, and what it would warn of or refuse."""

    options: dict[str, Any]
    warnings: list[str]
    reasons: Sequence[str] = ()


def _fit_of_cells(cells: "gb.Dataset", file: str, given: dict[str, Any]) -> _Advice:
    """Cells are summed first, from the layer that holds their counts."""
    from gaga_bayes.data.cells import cells_refusal, likely_sum_by
    from gaga_bayes.design.suggestion import likely_group_column

    group, failures = likely_group_column(cells), []
    if by := ",".join(likely_sum_by(cells.samples, group)):
        for layer in [given["layer"]] if "layer" in given else [None, "counts", "raw_counts", "raw"]:
            needed: dict[str, Any] = {"layer": layer, "sum_by": by}
            try:
                advice = _first_fit(gb.read(file, **given | needed))
            except InputError as error:
                failures.append(str(error))
                continue
            reason = f"The columns are single cells, which are not replicates, so they are summed by {by}."
            return _Advice(needed | advice.options, advice.warnings, [reason, *advice.reasons])
    warnings = [*cells.warnings, *as_warnings([str(cells_refusal(cells.samples, group)), *failures[:1]], "input")]
    return _Advice({"sum_by": by or "DONOR_COLUMN", "group": group}, warnings)


def _first_fit(dataset: "gb.Dataset", n_negative: int = 0) -> _Advice:
    from gaga_bayes.checks import check_data
    from gaga_bayes.data import prepare
    from gaga_bayes.data.labels import name_columns
    from gaga_bayes.design import suggestion
    from gaga_bayes.studies.formula_choice import sheet_formula

    needed: dict[str, Any] = {}
    if n_negative and dataset.scale == "linear":
        needed["floor"] = suggestion.likely_floor(dataset)
    group = suggestion.likely_group_column(dataset)
    slope = None if group else suggestion.likely_slope_column(dataset)
    if group is None and slope is None and "group" not in dataset.samples:
        pattern = next(filter(None, map(suggestion.likely_name_pattern, name_columns(dataset.listed_samples()))), None)
        if pattern is None:
            advice = "No groups were found. Write samples.tsv with the columns 'sample' and 'group'."
            return _Advice({"samples": "samples.tsv", **needed}, [*dataset.warnings, *as_warnings([advice], "samples")])
        needed["name_pattern"] = pattern
        dataset = gb.read(dataset, name_pattern=pattern)
    elif group not in (None, "group"):
        needed["group"] = group
    try:
        prepared = prepare(dataset, group=None if slope else group or "group", floor=needed.get("floor"))
        formula, reasons = sheet_formula(prepared, slope)
        prepared = check_data(dataset, prepared, formula, regression=True)[0]
    except InputError as error:
        return _Advice(needed, [*dataset.warnings, *as_warnings([f"A fit would be refused: {error}"], "input")])
    if slope:
        reasons = [f"No column holds groups, so this tests a slope in {slope}.", *reasons]
    guess = [f"The groups are a guess from the sample names: {_shortened(list(prepared.levels))}."]
    warnings = [*prepared.warnings, *(guess if "name_pattern" in needed else ())]
    return _Advice(needed | {"formula": formula, "test": slope}, warnings, reasons)


def fit_command(file: str, options: dict[str, Any], out: str = "results") -> str:
    """The fit with these options, as it is typed."""
    words = ["gaga-bayes", "fit", f"./{file}" if file.startswith("-") else file]
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, bool):
            words.append(flag if value else "--no-lengths" if name == "lengths" else "--samples-in-columns")
        elif value is not None:
            for item in value if isinstance(value, list) else [value]:
                words += [flag, f"{item:g}" if isinstance(item, float) else str(item)]
    return shlex.join([*words, "--out", out])


def _shortened(items: list[str], most: int = 10) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def _as_lines(facts: dict[str, Any]) -> list[str]:
    rows = [
        ("Format", facts["format"]),
        ("Scale", facts["scale"]),
        ("Features", f"{facts['n_features']:,}: {', '.join(facts['first_features'])}, ..."),
        ("Annotation", _shortened(facts["annotation_columns"]) or "none"),
        ("Samples", f"{facts['n_samples']:,}: {_shortened(facts['samples'], 6)}"),
        ("Values", f"{facts['n_missing']:,} missing, {facts['n_zero']:,} zero, {facts['n_negative']:,} negative"),
    ]
    for column, sizes in facts["group_columns"].items():
        groups = _shortened([f"{label[:40]} ({size})" for label, size in sizes.items()], 6)
        rows.append(("Groups", f"{column}: {groups}"))
    lines = [f"{title:<12}{text}" for title, text in rows]
    return [*lines, "", *facts["reasons"], "To fit it:", f"  {facts['suggested_command']}"]


def _print_plainly(lines: list[str]) -> None:
    """Names come from the file, and must not drive the terminal."""
    for line in lines:
        print("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line), flush=True)
