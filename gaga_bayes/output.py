"""Writing files all or nothing, so that a failed or interrupted run leaves earlier results whole."""

import os
import shutil
import signal
import threading
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from gaga_bayes.errors import InputError

type PathLike = str | os.PathLike[str]

_STAGE = ".gaga-bayes-"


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
    """Yield an empty folder, and move what is written there, or below, into `folder` if no error follows.

    Files named in `outdated` are removed unless written anew, and so is a subfolder that this empties. Any others in
    `folder` are left alone.
    """
    target = Path(folder)
    try:
        for place in {check_folder(folder), target.absolute().parent}:
            _remove_abandoned(place)
        with _stage(check_folder(folder)) as stage:
            yield stage
            _move(stage, target, {Path(name) for name in outdated})
    except OSError as error:
        if any(part.startswith(_STAGE) for part in target.parts):
            raise  # The block that made that stage knows the user's folder.
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from error


def _move(stage: Path, target: Path, outdated: set[Path]) -> None:
    written = {path.relative_to(stage) for path in stage.rglob("*") if path.is_file()}
    for name in written:
        check_folder((target / name).parent)
        if (target / name).is_dir():
            raise InputError(f"Cannot write {target / name}: it is a folder.")
    with uninterrupted():
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            stage.rename(target)
            return
        # Removals come first: where case is ignored, an outdated name may be a new file's too.
        for name in outdated - written:
            if (target / name).is_file():
                (target / name).unlink()
            if name.parent.name:
                with suppress(OSError):
                    (target / name.parent).rmdir()
        for name in written:
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            (stage / name).replace(target / name)


@contextmanager
def _stage(parent: Path) -> Iterator[Path]:
    """A hidden folder, locked for as long as this process uses it."""
    while True:
        stage = parent / f"{_STAGE}{uuid.uuid4().hex[:8]}"
        stage.mkdir()
        try:
            with _locked(stage, wait=True):
                if stage.exists():  # Unless another run took it for abandoned in the moment before the lock.
                    yield stage
                    return
        finally:
            shutil.rmtree(stage, ignore_errors=True)


def _remove_abandoned(parent: Path) -> None:
    """A run that is killed outright leaves its stage behind, but not its lock."""
    for stage in parent.glob(_STAGE + "[0-9a-f]" * 8):
        with _locked(stage, wait=False) as held:
            if held:
                shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def _locked(folder: Path, *, wait: bool) -> Iterator[bool]:
    """Yield whether the lock was had. Windows and some network disks have none, so nothing is removed there."""
    with ExitStack() as stack:
        held = False
        with suppress(ImportError, OSError):
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            held = True
        yield held


@contextmanager
def new_file(path: PathLike) -> Iterator[Path]:
    """Yield a path to write, which takes the place of `path` if no error follows."""
    target = Path(path).absolute()
    with new_files(target.parent) as stage:
        yield stage / target.name


@contextmanager
def uninterrupted() -> Iterator[None]:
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
