"""Run the notebooks on the real data, and keep their outputs. Arguments: the numbers of those to run, or none."""

import os
import sys

import nbformat
from nbclient import NotebookClient

from benchmarks.places import ROOT, files_of


def main() -> None:
    os.environ["GAGA_BAYES_DATA"] = str(files_of("all_bcr_neg")[0].parents[1])
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        if path.name.startswith(tuple(sys.argv[1:]) or ""):
            notebook = nbformat.read(path, 4)
            NotebookClient(notebook, timeout=900, record_timing=False).execute()
            nbformat.write(notebook, path)
            print(path.name, flush=True)


if __name__ == "__main__":
    main()
