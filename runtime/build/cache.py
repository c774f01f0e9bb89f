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
_turn = threading.Lock()  # Cython's translator is not thread-safe.


def _new_turn() -> None:
    global _turn
    _turn = threading.Lock()


os.register_at_fork(after_in_child=_new_turn)


def compiled(source: str) -> ModuleType:
    """The extension module for this Cython text, built unless it is cached."""
    compiler = find_compiler()
    key = cache_key(source, compiler)
    with _turn:
        if key not in _loaded:
            _loaded[key] = _load(_intact(cache_folder() / key) or _build(source, compiler, key))
    return _loaded[key]


def cache_key(source: str, compiler: Compiler) -> str:
    return _checksum("\0".join([source, _headers(), compiler.identity()]).encode())


def cache_folder() -> Path:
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
    try:
        return next((path for path in entry.glob("*.so") if _checksum(path.read_bytes()) == path.stem), None)
    except OSError:
        return None


def _build(source: str, compiler: Compiler, key: str) -> Path:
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
    warn(f"Cannot write to {wanted} ({reason}), so kernels are not kept. Set KINEGEN_CACHE to a writable folder.")
    folder, owner = tempfile.mkdtemp(prefix="kinegen-"), os.getpid()
    atexit.register(lambda: shutil.rmtree(folder, ignore_errors=True) if os.getpid() == owner else None)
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
