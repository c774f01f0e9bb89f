"""Keep writers apart, and replace a file in one step."""

from __future__ import annotations

import errno
import fcntl
import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from kinegen.codegen.errors import KinegenError, warn

# The system's record locks belong to a process: they die with it and no forked child inherits them, but they do not
# keep its own threads apart. This does, by process id and lock file.
_held: dict[tuple[int, Path], object] = {}


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse a path that may not be written. For the answer to stay true, hold the lock."""
    if path.is_dir():
        raise KinegenError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not path.is_file():
        raise KinegenError(f"{path} is a device or a pipe. Give the name of a file.")
    if path.exists() and not overwrite:
        raise KinegenError(
            f"{path} exists. To replace it, pass overwrite=True (--force on the command line), or choose another name."
        )


@contextmanager
def writing(path: Path, outcome: str = "Choose another place.") -> Iterator[None]:
    """Turn the system's refusal to write into a message."""
    try:
        yield
    except OSError as error:
        cause = "its folder does not exist" if error.errno == errno.ENOENT else error.strerror or str(error)
        raise KinegenError(f"Cannot write {path}: {cause}. {outcome}") from error


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Be the only writer of `path`, which need not exist and may be replaced meanwhile. A second one is refused."""
    busy = KinegenError(f"Another run is writing {path}. Wait for it to end, or choose another name.")
    lock_file = _beside(path, "lock")
    key = (os.getpid(), lock_file)
    claim = object()
    if _held.setdefault(key, claim) is not claim:
        raise busy
    with ExitStack() as stack:
        stack.callback(_held.pop, key, None)
        with writing(path):
            descriptor = _acquire(lock_file)
        if descriptor is None:
            raise busy
        stack.callback(_release, descriptor, lock_file, owner=os.getpid())
        _remove_drafts(path)
        yield


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write instead. If the block ends well it becomes `path`; until then, `path` is untouched."""
    draft = _beside(path, f"{os.urandom(4).hex()}.part")
    target = os.path.realpath(path)
    try:
        with writing(path):
            draft.touch()
            yield draft
            with draft.open("rb") as file:
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(target, draft)
            os.replace(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()


def _remove_drafts(path: Path) -> None:
    """Remove what `replacing` left behind in a writer that was killed. Only the holder of the lock may do so."""
    prefix = _beside(path, "")
    for draft in prefix.parent.glob(f"{prefix.name}*.part"):
        with suppress(OSError):
            draft.unlink()


def _beside(path: Path, ending: str) -> Path:
    """A hidden file's name, the same for all the spellings of a path, and short however long that is."""
    real = Path(os.path.realpath(path))
    return real.with_name(f".kinegen-{hashlib.sha256(os.fsencode(real.name)).hexdigest()[:16]}.{ending}")


def _acquire(lock_file: Path) -> int | None:
    """The descriptor of the locked file, or None if another process holds it."""
    while True:
        descriptor = os.open(lock_file, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                os.close(descriptor)
                return None
            warn(f"{lock_file.parent} does not support locks. Make sure that no two runs write the same file there.")
            return descriptor
        # The last owner may have removed the file between our opening and our locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), os.stat(lock_file)):
                return descriptor
        os.close(descriptor)


def _release(descriptor: int, lock_file: Path, owner: int) -> None:
    if os.getpid() == owner:  # A forked child must leave its parent's lock in place.
        with suppress(OSError):
            lock_file.unlink()
    os.close(descriptor)
