"""`gaga-bayes sequential`."""

from typing import Annotated

from gaga_bayes.cli import options
from gaga_bayes.cli import study_options as study
from gaga_bayes.cli.destination import check_files
from gaga_bayes.cli.options import option
from gaga_bayes.output import new_files


def sequential(
    cost: Annotated[float, option("--cost", "X", "The true calls that one batch must add to be worth having.")],
    max_batches: Annotated[int, option("--max-batches", "N", "The most further batches that could be run.")],
    fit: study.OptionalFit = None,
    batch_size: Annotated[int, option("--batch-size", "N", "The samples that a batch adds to each group.")] = 1,
    model: study.Model = None,
    hyper: study.Hyper = None,
    features: study.Features = None,
    groups: study.Groups = None,
    patterns: study.Patterns = None,
    out: study.OptionalOut = None,
    fdr: options.OtherFdr = None,
    simulations: study.Simulations = 500,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Say whether to stop or to go on sampling, and find the boundary at which to stop later."""
    if out is not None:
        check_files(out, ("sequential.tsv", "sequential.json", "sequential.png"))
    import gaga_bayes as gb
    from gaga_bayes.data.wording import count

    result = gb.sequential(
        study.loaded(fit),
        **study.stated_model(model, hyper, features, groups, patterns),
        cost=cost,
        max_batches=max_batches,
        batch_size=batch_size,
        fdr=fdr,
        simulations=simulations,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
    )
    if out is not None:
        from gaga_bayes.analysis.results import write_json, write_tsv
        from gaga_bayes.report.plots.studies import boundary, save, utility

        with new_files(out) as folder:
            write_json(study.scalars(result), folder / "sequential.json")
            write_tsv(result.table, folder / "sequential.tsv")
            save(folder / "sequential.png", result, utility, boundary)
    fixed = f"the best fixed size, which is {count(result.fixed_batches * batch_size, 'more sample')} a group"
    gain = f"Its gain over {fixed}, is {result.gain:,.1f} (standard error {result.gain_se:,.1f})."
    study.conclude(
        result.table,
        out,
        f"Decision: {result.decision}.",
        f"The rule is expected to bring {result.utility:,.1f} true calls less cost.",
        gain if result.gain_se else f"No boundary shows a clear gain over {fixed}.",
        *[f"The seed was {result.seed}."] * (seed is None),
    )
