"""Failures of the machine, such as a full disk, put into words."""

import errno
import traceback

_CACHES = {
    "pytensor": "PYTENSOR_FLAGS=base_compiledir=FOLDER",
    "numba": "NUMBA_CACHE_DIR=FOLDER",
}


def explain(error: OSError | ValueError) -> str | None:
    """The cause and the way on, or None for an error that is not the machine's."""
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
