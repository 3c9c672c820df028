"""The `fit` command as a whole process."""

from pathlib import Path

from benchmarks.gammaln_unit import GAGA_PER_EFFECTIVE_DRAW, gammaln_unit
from benchmarks.pages import markdown
from benchmarks.places import files_of
from benchmarks.speed.measure import MAIN, fit_command, in_turns, phases, process, timing, worst

LIMMA = Path(__file__).with_name("limma_process.R")
_MAQC = "--model migaga --levels A,C,D,B --patterns 0000,0111,0011,0001,0123"


def samplers(scratch: Path) -> str:
    fits = (
        ("GaGa by NUTS", "", MAIN),
        ("`--method metropolis --draws 5000`", "--method metropolis --draws 5000", MAIN),
        ("`--exact`", "--exact", MAIN),
        ("`--method gibbs`", "--method gibbs", MAIN),
        ("MiGaGa, five patterns, `maqc_titration`", _MAQC, "maqc_titration"),
        ("15 patterns, `gould`", "", "gould"),
    )
    outs = [scratch / str(k) for k in range(len(fits))]
    commands = [
        fit_command(out, *["--model", "gaga"] * ("--model" not in flags), *flags.split(), files=files_of(data))
        for out, (_, flags, data) in zip(outs, fits, strict=True)
    ]
    rows = []
    for (name, flags, data), out, run in zip(fits, outs, in_turns(commands, 5), strict=True):
        ess, r_hat = worst(out)
        against = f"{ess * GAGA_PER_EFFECTIVE_DRAW * gammaln_unit() / run.seconds:.0f}" if data == MAIN else ""
        against = "" if "--model" in flags else against  # gaga's figure is for GaGa.
        rows.append([name, *timing(run.seconds), f"{run.mib:.0f}", f"{ess:,.0f}", f"{r_hat:.3f}", against])
    header = [
        "fit",
        "seconds",
        "gammaln units",
        "MiB",
        "worst ESS",
        "worst R-hat",
        "times gaga's effective draws a second",
    ]
    return markdown(header, rows)


def em(scratch: Path) -> str:
    commands = {
        "`Rscript`: read, limma, write": ["Rscript", LIMMA, *files_of(MAIN), scratch / "limma.tsv"],
        "`--method em --no-report`": fit_command(scratch, "--method", "em"),
        "`--method em`, with its report": fit_command(scratch, "--method", "em", report=True),
        "the default: NUTS and the report": fit_command(scratch, report=True),
    }
    runs = dict(zip(commands, in_turns([*commands.values()], 5), strict=True))
    limma = next(iter(runs.values())).seconds
    rows = [[name, *timing(run.seconds), f"{run.mib:.0f}", f"{run.seconds / limma:.2f}"] for name, run in runs.items()]
    return markdown(["process", "seconds", "gammaln units", "MiB", "times limma's"], rows)


def cold(scratch: Path) -> str:
    rows = []
    for k, flags in enumerate(("", "--method em", "--model gaga")):
        caches = {"NUMBA_CACHE_DIR": f"{scratch}/{k}", "PYTENSOR_FLAGS": f"base_compiledir={scratch}/{k}"}
        first, second = (process(*fit_command(scratch / "out", *flags.split()), env=caches) for _ in range(2))
        said = "yes" if "Compiling" in first.said and "Compiling" not in second.said else "no"
        name = f"`{flags}`" if flags else "the default"
        rows.append([name, f"{first.seconds:.1f}", *timing(first.seconds - second.seconds), f"{first.mib:.0f}", said])
    return markdown(["fit", "first run, seconds", "extra seconds", "extra gammaln units", "MiB", "says so"], rows)


def breakdown(scratch: Path) -> str:
    parts = phases(files_of(MAIN), scratch)
    total = sum(parts.values())
    rows = [[name, *timing(seconds), f"{seconds / total:.0%}"] for name, seconds in parts.items()]
    return markdown(["part", "seconds", "gammaln units", "share"], rows)
