"""Writing files all or nothing, so that a failed or interrupted run leaves earlier results whole."""

import os
import shutil
import signal
import threading
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gaga_bayes.errors import InputError

type PathLike = str | os.PathLike[str]


def check_folder(folder: PathLike) -> Path:
    """Refuse, before any long work, a folder that could not be written. Returns its nearest existing ancestor."""
    path = Path(folder).absolute()
    existing = next(parent for parent in (path, *path.parents) if os.path.lexists(parent))
    if not existing.is_dir():
        raise InputError(f"Cannot write to {folder}: {existing} is not a folder.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write to {folder}: no permission to write in {existing}.")
    return existing


@contextmanager
def new_files(folder: PathLike, *, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """Yield an empty folder, and move what is written there into `folder` if no error follows.

    Files named in `outdated` are removed unless written anew. Any others in `folder` are left alone.
    """
    target = Path(folder)
    stage = check_folder(folder) / f".gaga-bayes-{uuid.uuid4().hex[:8]}"
    try:
        stage.mkdir()
        yield stage
        written = [path.name for path in stage.iterdir()]
        if blocked := [name for name in written if (target / name).is_dir()]:
            raise InputError(f"Cannot write {target / blocked[0]}: it is a folder.")
        with _uninterrupted():
            if not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                stage.rename(target)
                return
            for name in written:
                (stage / name).replace(target / name)
            for name in set(outdated) - set(written):
                if (target / name).is_file():
                    (target / name).unlink()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from error
    finally:
        shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def new_file(path: PathLike) -> Iterator[Path]:
    """Yield a path to write, which takes the place of `path` if no error follows."""
    target = Path(path).absolute()
    with new_files(target.parent) as stage:
        yield stage / target.name


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a polite kill until the block is over."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    before = {kind: signal.signal(kind, lambda kind, _: held.append(kind)) for kind in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)
        if held:
            signal.raise_signal(held[0])
