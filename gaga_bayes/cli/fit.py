"""`gaga-bayes fit`."""

from pathlib import Path
from typing import TYPE_CHECKING

from gaga_bayes.cli import options, reading
from gaga_bayes.output import check_folder, new_files

if TYPE_CHECKING:
    from gaga_bayes.analysis.fit import Fit


def fit(
    file: reading.File,
    out: options.Out,
    samples: reading.Samples = None,
    sheet: reading.Sheet = None,
    columns: reading.Columns = None,
    id_column: reading.IdColumn = None,
    samples_in_rows: reading.SamplesInRows = None,
    name_pattern: reading.NamePattern = None,
    platform: reading.Platform = None,
    group: options.Group = "group",
    levels: options.Levels = None,
    scale: options.Scale = "auto",
    fit_on: options.FitOn = "given",
    floor: options.Floor = None,
    normalize: options.Normalize = None,
    model: options.Model = "gaga",
    patterns: options.Patterns = None,
    components: options.Components = None,
    unequal_cv: options.UnequalCv = False,
    tail_weight: options.TailWeight = None,
    formula: options.Formula = None,
    factors: options.Factors = None,
    method: options.Method = "nuts",
    integral: options.Integral = "quadrature",
    priors: options.Priors = None,
    chains: options.Chains = 4,
    draws: options.Draws = 1000,
    tune: options.Tune = None,
    bootstrap: options.Bootstrap = 0,
    permutations: options.Permutations = 0,
    fdr: options.Fdr = 0.05,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    no_report: options.NoReport = False,
) -> None:
    """Fit a model, and write the gene table, a summary, the fit itself and a report."""
    check_folder(out)
    import gaga_bayes as gb

    data = gb.read(
        file,
        samples=samples,
        sheet=sheet,
        columns=columns,
        id_column=id_column,
        samples_in_rows=samples_in_rows,
        name_pattern=name_pattern,
        platform=platform,
    )
    fitted = gb.fit(
        data,
        group=group,
        levels=levels,
        patterns=patterns,
        model=model,
        components=options.number_or_word(components),
        unequal_cv=unequal_cv,
        tail_weight=tail_weight,
        formula=formula,
        factors=options.number_or_word(factors),
        integral=integral,
        scale=scale,
        fit_on=fit_on,
        floor=floor,
        normalize=normalize,
        method=method,
        priors=priors,
        chains=chains,
        draws=draws,
        tune=tune,
        seed=seed,
        fdr=fdr,
        bootstrap=bootstrap,
        permutations=permutations,
        workers=workers,
        scheduler=scheduler,
    )
    write_folder(fitted, out, report=not no_report)
    print(headline(fitted))
    print(f"The results are in {out}.")


def write_folder(fitted: "Fit", out: Path, *, report: bool) -> None:
    from gaga_bayes.analysis.fit import record_of
    from gaga_bayes.analysis.results import write_results

    # An earlier run's report or workbook would contradict the new table.
    with new_files(out, outdated=["report.html", "genes.xlsx"]) as folder:
        write_results(record_of(fitted), folder)
        if report:
            from gaga_bayes.report.page import write_report

            write_report(fitted, folder / "report.html")


def headline(fitted: "Fit") -> str:
    summary = fitted.summary()
    lines = [
        f"{summary['n_de']:,} of {summary['n_features']:,} features differ between {', '.join(summary['groups'])} "
        f"at a false discovery rate of {100 * summary['fdr']:g}%."
    ]
    if table := summary.get("bootstrap"):
        lines.append(
            f"The bootstrap puts that rate at {table['bootstrap_fdr'][table['fdr'].index(summary['fdr'])]:.1%}."
        )
    if table := summary.get("permutations"):
        share = table["share_with_calls"][table["fdr"].index(summary["fdr"])]
        lines.append(f"With the labels shuffled, {share:.0%} of fits call any feature.")
    return "\n".join(lines)
