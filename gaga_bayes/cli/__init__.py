"""The `gaga-bayes` command. Each subcommand is a function, which imports what it needs when run."""

import atexit
import errno
import gc
import io
import os
import signal
import sys
import traceback
import warnings
from typing import Any

import click

from gaga_bayes.cli.export import export
from gaga_bayes.cli.fit import contrasts, demo, fit
from gaga_bayes.cli.inspect import explore, inspect
from gaga_bayes.cli.saved import compare, genes, heatmap, report, shapes
from gaga_bayes.cli.studies import classify, enrich, plan, sequential, simulate
from gaga_bayes.errors import FitNote, FitWarning, InputError
from gaga_bayes.version import __version__

_COMMANDS = (
    *(demo, inspect, explore, fit),
    *(genes, report, export, heatmap, shapes, compare),
    *(contrasts, plan, sequential, classify, enrich, simulate),
)
_CACHES = {"pytensor": "PYTENSOR_FLAGS=base_compiledir=FOLDER", "numba": "NUMBA_CACHE_DIR=FOLDER"}


class _Commands(click.Group):
    def list_commands(self, context: click.Context) -> list[str]:
        """In the order of an analysis, and not of the alphabet."""
        return list(self.commands)

    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except KeyboardInterrupt:
            context.exit(128 + signal.SIGINT)


@click.group(cls=_Commands, commands=_COMMANDS, context_settings={"max_content_width": 160, "show_default": True})
@click.version_option(__version__, message="%(prog)s %(version)s", help="Show the version.")
def app() -> None:
    """Find the genes or proteins that differ between groups, with the GaGa models."""


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 on success, and with 2 and one message for input that the user must mend."""
    # The matrices here are small, and BLAS's idle threads would spin on the cores that the chains need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A console may not have the letters of a sample's name.
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # So that half-written files go.
    try:
        with warnings.catch_warnings():
            default = warnings.showwarning
            warnings.simplefilter("always", FitWarning)
            warnings.showwarning = lambda message, category, *rest: (
                print(f"{'Note' if category is FitNote else 'Warning'}: {message}", file=sys.stderr)
                if issubclass(category, FitWarning)
                else default(message, category, *rest)
            )
            try:
                # On Windows, Click would take the ~ of a formula for the home folder, and * for files.
                app(arguments, prog_name="gaga-bayes", windows_expand_args=False)
            finally:
                sys.stdout.flush()
    except (MemoryError, OSError, ValueError) as error:
        if (message := _explained(error)) is None:
            raise
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(2)
    finally:
        signal.signal(signal.SIGTERM, before)


def _explained(error: Exception) -> str | None:
    """The cause and the way on; or None for an error that is neither the input's nor the machine's."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory for this. Use fewer patterns, features or workers."
    # PyTensor refuses a folder that it cannot write with a ValueError.
    if not isinstance(error, OSError) and "compiledir" not in str(error):
        return None
    cause = str(error).rstrip(".")
    if isinstance(error, OSError) and error.strerror:
        cause = error.strerror + (f": {error.filename}" if error.filename else "")
    packages = [
        frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in traceback.walk_tb(error.__traceback__)
    ]
    if package := next((name for name in reversed(packages) if name in _CACHES), None):
        return (
            f"Cannot keep the compiled code ({cause}). Set {_CACHES[package]} in the environment, "
            "to a folder that can be written and has room."
        )
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EPIPE):
        return f"Cannot write {'a file' if error.filename else 'the output'} ({cause})."
    return f"{cause}."


def program() -> None:
    """`main` as a process of its own, which spends no time on Python's housekeeping."""
    gc.set_threshold(200_000)  # The search for cycles among imported modules would slow a quick run.
    code: Any = 1
    # This runs after the handlers of all that is imported later. Taking the modules apart would take 0.1 s more.
    atexit.register(lambda: os._exit(code))
    try:
        main()
    except SystemExit as stopped:
        code = stopped.code or 0
        raise
