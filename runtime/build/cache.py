"""The compile cache.

A library is built in a private folder and published by renaming it to <key>/<checksum>.so. So processes never wait
for each other, one that dies leaves nothing that matters, and a damaged library is noticed before it is loaded.
"""

from __future__ import annotations

import atexit
import hashlib
import importlib.util
import os
import shutil
import tempfile
import threading
from functools import cache
from pathlib import Path
from types import ModuleType

from kinegen.codegen.errors import KinegenError, warn

from .compiler import MODULE, NATIVE, Compiler, find_compiler

_loaded: dict[str, ModuleType] = {}
_lock = threading.Lock()  # Cython's translator is not thread-safe.


def _renew_lock() -> None:
    """A forked child has none of the threads that may have held the lock."""
    global _lock
    _lock = threading.Lock()


os.register_at_fork(after_in_child=_renew_lock)


def compiled(source: str) -> ModuleType:
    """The extension module for this Cython text, built unless it is cached."""
    compiler = find_compiler()
    key = cache_key(source, compiler)
    with _lock:
        if key not in _loaded:
            library = _intact(cache_folder() / key) or _build(source, compiler, key)
            _loaded[key] = _load(library)
    return _loaded[key]


def cache_key(source: str, compiler: Compiler) -> str:
    """A checksum of everything that shapes the library: its text, the headers, the compiler and the processor."""
    return _checksum("\0".join([source, _headers(), compiler.identity()]).encode())


def cache_folder() -> Path:
    """Where libraries are kept: KINEGEN_CACHE, or else the user's cache folder."""
    import platformdirs

    return Path(os.environ.get("KINEGEN_CACHE") or platformdirs.user_cache_dir("kinegen")).absolute()


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


@cache
def _headers() -> str:
    """The text of every file that a kernel could include."""
    paths = sorted([*NATIVE.rglob("*.h"), *NATIVE.rglob("*.pxd")])
    return "".join(path.read_text(encoding="utf-8") for path in paths)


def _intact(entry: Path) -> Path | None:
    """A library in this entry whose content still matches its name, if there is one."""
    try:
        return next((path for path in entry.glob("*.so") if _checksum(path.read_bytes()) == path.stem), None)
    except OSError:
        return None


def _build(source: str, compiler: Compiler, key: str) -> Path:
    """Build into the cache, or into a temporary folder if the cache cannot be written."""
    try:
        return _publish(source, compiler, cache_folder() / key)
    except OSError as error:
        reason = error.strerror or str(error)
    try:
        return _publish(source, compiler, _spare_folder(cache_folder(), reason) / key)
    except OSError as error:
        raise KinegenError(f"Kernels cannot be written anywhere: {error}. Set KINEGEN_CACHE to a folder.") from error


def _publish(source: str, compiler: Compiler, entry: Path) -> Path:
    entry.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="building-", dir=entry) as private:
        library, _ = compiler.build(source, Path(private))
        return library.replace(entry / f"{_checksum(library.read_bytes())}.so")


@cache
def _spare_folder(wanted: Path, reason: str) -> Path:
    """A folder that lasts as long as this process. Its forked children must not remove it."""
    warn(f"Cannot write to {wanted} ({reason}), so kernels are not kept. Set KINEGEN_CACHE to a writable folder.")
    folder = tempfile.mkdtemp(prefix="kinegen-")
    owner = os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:
            shutil.rmtree(folder, ignore_errors=True)

    return Path(folder)


def _load(library: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(MODULE, library)
    assert spec is not None and spec.loader is not None
    try:
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    except ImportError as error:
        raise KinegenError(
            f"The compiled kernel cannot be loaded: {error}. Set KINEGEN_CACHE to a folder that allows programs to run."
        ) from error
    return module
