"""`gaga-bayes plan`, `sequential`, `simulate`, `classify` and `enrich`. Options have the names of the functions'."""

import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import gaga_bayes as gb
from gaga_bayes.cli import options as shared
from gaga_bayes.cli.destination import check_files
from gaga_bayes.cli.inspect import fit_command
from gaga_bayes.cli.options import Option, argument, command, section
from gaga_bayes.cli.writing import picture, write_all, write_table
from gaga_bayes.errors import FitWarning, InputError
from gaga_bayes.output import check_folder


def _numbers(flag: str, text: str, kind: type = int, *, named: bool = False) -> Any:
    """A list from '10,20'; or, if `named`, a dict from 'A=10,B=20'."""
    items = [item.rpartition("=") for item in text.split(",") if item.strip()]
    try:
        values = [kind(value) for _, _, value in items]
    except ValueError:
        values = []
    names = [name.strip() for name, _, _ in items if name.strip()]
    if not values or (names and not (named and len(set(names)) == len(values))):
        forms = "5,10" + " or A=5,B=10" * named
        raise InputError(f"{flag} takes {'whole ' * (kind is int)}numbers, as in {forms}, not {text!r}.")
    return dict(zip(names, values, strict=True)) if names else values


def _hyperparameters(listed: list[str]) -> dict[str, list[float]]:
    stated: dict[str, list[float]] = {}
    for item in listed:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not equals or name in stated:
            raise InputError(f"--hyper takes NAME=VALUE, once for each name, as in mu=30; not {item!r}.")
        stated[name] = _numbers(f"--hyper {name}", value, float)
    return stated


_CLASSIFIED = (
    *("classes.tsv", "classes.png"),
    *("cross_validation.tsv", "cross_validation.json", "calibration.png", "accuracy.tsv"),
)
_SIZES, _PRIOR = partial(_numbers, "--sizes"), partial(_numbers, "--prior", kind=float, named=True)
_FIT = argument("fit", "A saved fit.nc, or its folder. Without one, state the model with --hyper.", required=False)
_OUT = Option("--out", "DIR", "A folder for tables and plots; else the table is printed.", Path)
_STATED = section(
    "Without a fit",
    Option("--model", "NAME", "gaga (the default), migaga, ga or lognormal."),
    Option(
        "--hyper",
        "NAME=VALUE",
        "A hyper-parameter, as in mu=30 or pi=0.9,0.1. Repeat it for each.",
        _hyperparameters,
        name="hyperparameters",
        multiple=True,
    ),
    Option("--patterns", "LIST", "all, codes such as 000,011, or A!=B=C."),
)
_FORECASTING = (
    *(_FIT, _OUT, shared.OTHER_FDR, shared.SEED, *shared.WORKERS),
    Option("--simulations", "N", "The number of simulated experiments.", default=500),
    *section(
        "Without a fit",
        *_STATED,
        Option("--features", "N", "The number of features: 2,000 by default.", int, name="n_features"),
        Option("--groups", "N", "The number of groups: 2 by default.", int),
    ),
)


def _conclude(table: Any, out: Path | None, lines: list[str]) -> None:
    """Without a folder the table is alone on standard output, so that it can be piped."""
    if out is None:
        write_table(table, None)
        sys.stderr.writelines(f"{line}\n" for line in lines)
    else:
        print(*lines, f"The results are in {out}.", sep="\n")


def _scalars(result: Any) -> dict[str, Any]:
    """A result's fields other than its tables, for JSON."""
    return {name: value for name, value in vars(result).items() if name not in ("table", "forecast")}


@command(
    Option("--sizes", "10,20,...", "Total samples a group, the pilot's included.", _SIZES),
    Option("--power", "X", "Also find the least size with this expected power.", float),
    Option("--fresh", None, "Plan a new experiment, without the pilot's samples."),
    *_FORECASTING,
)
def plan(fit: Path | None, out: Path | None, **options: Any) -> None:
    """Forecast the true calls, power and FDR of a larger experiment."""
    check_files(out, ("plan.tsv", "plan.json", "plan.png"))
    result, lines = gb.plan(gb.load(fit) if fit else None, **options), []
    if out is not None:
        plots = picture(result, gb.plots.forecast, partial(gb.plots.forecast, column="power"))
        write_all(out, {"plan.tsv": result.table, "plan.json": _scalars(result), "plan.png": plots})
        for row in result.table.itertuples():
            interval = f"{row.true_calls_low:,} to {row.true_calls_high:,}"
            lines.append(f"{row.size:,} a group: {row.true_calls:,.0f} true calls ({interval}).")
    if fit is not None:
        lines.append("The intervals are for 90%. A small pilot cannot see small changes, and mostly forecasts too few.")
    if result.power is not None and result.size_for_power is not None:
        lines.append(f"An expected power of {100 * result.power:g}% needs {result.size_for_power:,} samples a group.")
    _conclude(result.table, out, lines + [f"The seed was {result.seed}."] * (options["seed"] is None))


@command(
    Option("--cost", "X", "The true calls that one batch must add to be worth having.", float, required=True),
    Option("--max-batches", "N", "The most further batches that could be run.", int, required=True),
    Option("--batch-size", "N", "The samples that a batch adds to each group.", default=1),
    *_FORECASTING,
)
def sequential(fit: Path | None, out: Path | None, **options: Any) -> None:
    """Say whether to stop or to go on sampling, and find the boundary at which to stop later."""
    check_files(out, ("sequential.tsv", "sequential.json", "sequential.png"))
    from gaga_bayes.data.wording import count

    result = gb.sequential(gb.load(fit) if fit else None, **options)
    if out is not None:
        plots = picture(result, gb.plots.utility, gb.plots.boundary)
        write_all(out, {"sequential.tsv": result.table, "sequential.json": _scalars(result), "sequential.png": plots})
    more = count(result.fixed_batches * options["batch_size"], "more sample")
    fixed = f"the best fixed size, which is {more} a group"
    gain = f"Its gain over {fixed}, is {result.gain:,.1f} (standard error {result.gain_se:,.1f})."
    lines = [
        f"Decision: {result.decision}.",
        f"The rule is expected to bring {result.utility:,.1f} true calls less cost.",
        gain if result.gain_se else f"No boundary shows a clear gain over {fixed}.",
    ]
    _conclude(result.table, out, lines + [f"The seed was {result.seed}."] * (options["seed"] is None))


@command(
    _FIT,
    shared.OUT,
    Option("--sizes", "LIST", "Samples a group: 5, 5,8,5 or WT=5,KO=8. By default 5, or the fit's."),
    Option("--features", "N", "By default 2,000, or as many as were fitted.", int, name="n_features"),
    shared.SEED,
    *section(
        "Without a fit",
        *_STATED,
        Option("--unequal-cv", None, "Let the CV differ with the mean."),
        Option("--scale", "NAME", "linear (the default) or counts."),
    ),
)
def simulate(fit: Path | None, out: Path, sizes: str | None, seed: int | None, **options: Any) -> None:
    """Write data with known truth, from stated hyper-parameters or from a fit's."""
    check_folder(out)
    # Real data often go by these names, and a simulation must never take their place.
    taken = [name for name in ("expression.tsv", "samples.tsv", "truth.tsv") if (out / name).exists()]
    if taken and not (out / "simulation.json").is_file():
        raise InputError(f"{out / taken[0]} exists and was not written by this command. Choose another --out.")
    import pandas as pd

    from gaga_bayes.data.scale import guess_scale
    from gaga_bayes.studies.arguments import settled_seed

    listed, seed = None if sizes is None else _SIZES(sizes, named=True), settled_seed(seed)
    listed = listed[0] if isinstance(listed, list) and len(listed) == 1 else listed
    data, truth = gb.simulate(gb.load(fit) if fit else None, sizes=listed, seed=seed, **options)
    values = pd.DataFrame(data.values, columns=data.samples.index).astype("int64" if data.scale == "counts" else float)
    files = {
        "expression.tsv": pd.concat([data.features, values], axis=1),
        "samples.tsv": data.samples.reset_index(),
        "truth.tsv": truth,
        "simulation.json": {"seed": seed, "scale": data.scale, "version": gb.__version__},
    }
    write_all(out, files)
    misread = data.scale == "counts" or guess_scale(data.values).scale != data.scale
    needed = {"samples": out / "samples.tsv", "scale": data.scale if misread else None}
    print(f"{truth['is_de'].sum():,} of {len(truth):,} features differ, in {len(data.samples):,} samples. To fit them:")
    print(fit_command(str(out / "expression.tsv"), needed, str(out / "results")))


@command(
    shared.FIT,
    argument("new_file", "The new samples. Without it, only cross-validate the fit.", str, required=False),
    _OUT,
    Option("--genes", "N", "How many of the fit's best features to use.", name="n_genes", default=100),
    Option("--prior", "A=3,B=1", "The groups' prior odds; even by default.", _PRIOR),
    Option("--scale", "NAME", "What NEW_FILE holds, if not as the training file."),
    Option("--folds", "N", "Folds of cross-validation, or 0 for none.", default=10),
    Option("--sizes", "20,40,...", "Forecast the accuracy at these group sizes.", _SIZES),
    Option("--simulations", "N", "The number of simulated experiments.", default=100),
    Option("--seed", "N", "Fixes the folds and the forecast.", default=0),
    *shared.WORKERS,
    *(option for option in shared.READING if option.name not in ("samples", "name_pattern", "min_values", "subset")),
)
def classify(fit: Path, new_file: str | None, out: Path | None, scale: str | None, folds: int, **options: Any) -> None:
    """Give each new sample's group probabilities, and the classifier's cross-validated accuracy."""
    read, sheets = shared.take_reading(options)
    check_files(out, _CLASSIFIED, new_file, *sheets)
    needed = new_file is None or options["sizes"] is not None  # Whether the cross-validation is what was asked for.
    if folds < 0 or folds == 1 or (folds == 0 and needed):
        raise InputError("--folds must be at least 2. It may be 0 if there is a NEW_FILE and no --sizes.")
    from gaga_bayes.analysis.fit import record_of
    from gaga_bayes.analysis.paper import paper_record

    fitted = gb.Fit(paper_record(record_of(gb.load(fit)), "classification"))
    table, checked, lines = None, None, []
    if new_file is not None:
        new = gb.read(new_file, **read)
        table = gb.classify(fitted, new, scale=scale, n_genes=options["n_genes"], prior=options["prior"])
        tally = ", ".join(f"{n:,} {group or 'unclassified'}" for group, n in table["predicted"].value_counts().items())
        lines.append(f"The new samples: {tally}.")
    if folds:
        try:
            checked = gb.cross_validate(fitted, folds=folds, **options)
        except InputError as error:
            if needed or options["scheduler"] is not None:
                raise
            warnings.warn(f"The accuracy was not cross-validated. {error}", FitWarning, stacklevel=1)
    if checked is not None:
        interval = f"{checked.accuracy_low:.0%} to {checked.accuracy_high:.0%}"
        lines.append(f"The cross-validated accuracy is {checked.accuracy:.1%} ({interval}).")
        for row in () if checked.forecast is None else checked.forecast.itertuples():
            lines.append(f"With {row.size:,} training samples a group, the model expects {row.accuracy:.1%}.")
    if out is not None:
        files: dict[str, Any] = dict.fromkeys(_CLASSIFIED)
        if table is not None:
            files |= {"classes.tsv": table, "classes.png": picture(table, gb.plots.classes, size=(7.0, 4.2))}
        if checked is not None:
            files |= {"cross_validation.tsv": checked.table, "cross_validation.json": _scalars(checked)}
            files["calibration.png"] = picture(checked, gb.plots.calibration, size=(6.0, 4.0))
            files["accuracy.tsv"] = checked.forecast
        write_all(out, files)
    _conclude(checked.table if table is None and checked else table, out, lines)


@command(
    shared.FIT,
    argument("sets", "The gene sets, one a line.", metavar="SETS.gmt"),
    _OUT,
    Option("--test", "TERM", "A term or a contrast, if not the fit's own test."),
    Option("--match", "COLUMN", "The column with the sets' names, if not ids or symbols."),
    Option("--pattern", "CODE", "Count one pattern, such as 011 or A!=B=C."),
    Option("--between", "A,B", "Count changes between these two groups.", shared.pair),
    Option("--direction", "up|down", "Count changes in one direction."),
    Option("--min-size", "N", "Test sets with at least this many measured genes.", default=3),
    shared.FDR,
)
def enrich(fit: Path, sets: Path, out: Path | None, fdr: float, **options: Any) -> None:
    """Find the gene sets whose genes have changed more than other genes."""
    check_files(out, ("enrichment.tsv", "enrichment.png"), sets)
    table = gb.enrich(gb.load(fit), sets, fdr=fdr, **options)
    if out is not None:
        named = table.assign(set=table["set"] + " in " + table["stratum"]) if "stratum" in table else table
        best = picture(named.sort_values("p_value", kind="stable"), gb.plots.enrichment, size=(7.5, 5.0))
        write_all(out, {"enrichment.tsv": table, "enrichment.png": best})
    found = f"{table['call'].sum():,} of {table['p_value'].count():,}"
    _conclude(table, out, [f"{found} sets are enriched at a false discovery rate of {100 * fdr:g}%."])
