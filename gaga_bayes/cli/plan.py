"""`gaga-bayes plan`."""

from functools import partial
from typing import Annotated

from gaga_bayes.cli import options
from gaga_bayes.cli import study_options as study
from gaga_bayes.cli.destination import check_files
from gaga_bayes.cli.options import option
from gaga_bayes.output import new_files


def plan(
    fit: study.OptionalFit = None,
    sizes: Annotated[str | None, option("--sizes", "10,20,...", "Total samples a group, the pilot's included.")] = None,
    out: study.OptionalOut = None,
    power: Annotated[float | None, option("--power", "X", "Also find the least size with this expected power.")] = None,
    fresh: Annotated[bool, option("--fresh", None, "Plan a new experiment, without the pilot's samples.")] = False,
    fdr: options.OtherFdr = None,
    simulations: study.Simulations = 500,
    model: study.Model = None,
    hyper: study.Hyper = None,
    features: study.Features = None,
    groups: study.Groups = None,
    patterns: study.Patterns = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Forecast the true calls, power and FDR of a larger experiment."""
    if out is not None:
        check_files(out, ("plan.tsv", "plan.json", "plan.png"))
    import gaga_bayes as gb

    result = gb.plan(
        study.loaded(fit),
        sizes=study.numbers("--sizes", sizes),
        power=power,
        fresh=fresh,
        fdr=fdr,
        simulations=simulations,
        **study.stated_model(model, hyper, features, groups, patterns),
        seed=seed,
        workers=workers,
        scheduler=scheduler,
    )
    if out is not None:
        from gaga_bayes.analysis.results import write_json, write_tsv
        from gaga_bayes.report.plots.studies import forecast, save

        with new_files(out) as folder:
            write_tsv(result.table, folder / "plan.tsv")
            write_json(study.scalars(result), folder / "plan.json")
            save(folder / "plan.png", result, forecast, partial(forecast, column="power"))
    lines = [
        f"{row.size:,} a group: {row.true_calls:,.0f} true calls ({row.true_calls_low:,} to {row.true_calls_high:,})."
        for row in result.table.itertuples()
        if out is not None
    ]
    if fit is not None:
        lines.append("The intervals are for 90%. A small pilot cannot see small changes, and mostly forecasts too few.")
    if power is not None and result.size_for_power is not None:
        lines.append(f"An expected power of {100 * power:g}% needs {result.size_for_power:,} samples a group.")
    study.conclude(result.table, out, *lines, *[f"The seed was {result.seed}."] * (seed is None))
