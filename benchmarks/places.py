"""Where the benchmarks find real data, and where they write."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
OUT = ROOT / "benchmarks" / "out"


def data_folder() -> Path:
    """Holds a folder for each data set, with expression.tsv.gz and samples.tsv."""
    return Path(os.environ.get("GAGA_BAYES_DATA", ROOT.parent / "shared" / "data"))


def files_of(name: str) -> tuple[Path, Path]:
    folder = data_folder() / name
    if not folder.is_dir():
        raise SystemExit(f"There is no {name} in {data_folder()}. Set GAGA_BAYES_DATA to the folder that has it.")
    return folder / "expression.tsv.gz", folder / "samples.tsv"
