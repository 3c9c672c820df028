"""`gaga-bayes simulate`."""

import shlex
from typing import Annotated

from gaga_bayes.cli import options
from gaga_bayes.cli import study_options as study
from gaga_bayes.cli.options import option
from gaga_bayes.errors import InputError
from gaga_bayes.output import check_folder, new_files


def simulate(
    out: options.Out,
    fit: study.OptionalFit = None,
    sizes: Annotated[
        str | None, option("--sizes", "LIST", "Samples a group: 5, 5,8,5 or WT=5,KO=8. By default 5, or the fit's.")
    ] = None,
    features: Annotated[int | None, option("--features", "N", "By default 2,000, or as many as were fitted.")] = None,
    seed: options.Seed = None,
    model: study.Model = None,
    hyper: study.Hyper = None,
    patterns: study.Patterns = None,
    unequal_cv: Annotated[bool, option("--unequal-cv", None, "Let the CV differ with the mean.", study.STATED)] = False,
    scale: Annotated[str | None, option("--scale", "NAME", "linear (the default) or counts.", study.STATED)] = None,
) -> None:
    """Write data with known truth, from stated hyper-parameters or from a fit's."""
    check_folder(out)
    # Real data often go by these names, and a simulation must never take their place.
    taken = [name for name in ("expression.tsv", "samples.tsv", "truth.tsv") if (out / name).exists()]
    if taken and not (out / "simulation.json").is_file():
        raise InputError(f"{out / taken[0]} exists and was not written by this command. Choose another --out.")
    import pandas as pd

    import gaga_bayes as gb
    from gaga_bayes.analysis.results import write_json, write_tsv
    from gaga_bayes.data.scale import guess_scale
    from gaga_bayes.studies.arguments import settled_seed

    listed, seed = study.numbers("--sizes", sizes, named=True), settled_seed(seed)
    data, truth = gb.simulate(
        study.loaded(fit),
        n_features=features,
        sizes=listed[0] if isinstance(listed, list) and len(listed) == 1 else listed,
        model=model,
        hyperparameters=study.hyperparameters(hyper),
        patterns=patterns,
        unequal_cv=unequal_cv,
        scale=scale,
        seed=seed,
    )
    with new_files(out) as folder:
        values = pd.DataFrame(data.values, columns=data.samples.index)
        values = values.astype("int64") if data.scale == "counts" else values
        write_tsv(pd.concat([data.features, values], axis=1), folder / "expression.tsv")
        write_tsv(data.samples.reset_index(), folder / "samples.tsv")
        write_tsv(truth, folder / "truth.tsv")
        write_json({"seed": seed, "scale": data.scale, "version": gb.__version__}, folder / "simulation.json")
    command = ["gaga-bayes", "fit", str(out / "expression.tsv"), "--samples", str(out / "samples.tsv")]
    command += ["--scale", data.scale] * (data.scale == "counts" or guess_scale(data.values).scale != data.scale)
    print(f"{truth['is_de'].sum():,} of {len(truth):,} features differ, in {len(data.samples):,} samples. To fit them:")
    print(shlex.join([*command, "--out", str(out / "results")]))
