"""Translate Cython text and compile it for this machine."""

from __future__ import annotations

import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from kinegen.codegen.errors import KinegenError, warn

NATIVE = Path(__file__).parents[1] / "native"
INCLUDE_FOLDERS = (NATIVE / "stencil", NATIVE / "maths")  # Generated code names the files in these without a path.
MODULE = "kinegen_kernel"

# No -ffast-math: it hides NaN, and linking with it makes the whole process flush subnormal numbers to zero.
FLAGS = ("-O3", "-fno-math-errno", "-fno-trapping-math", "-fPIC", "-DNDEBUG")
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
_TUNING = ("-march=native", "-mprefer-vector-width=512") if _IS_X86 else ("-march=native",)
# Each compiler would unroll a loop over eight lanes before it could vectorise it. Clang would also carry a cell's
# value over to its neighbour's turn, and then not vectorise at all.
_GCC_TUNING = ("--param max-completely-peel-times=4",)
_CLANG_TUNING = ("-fno-unroll-loops", "-mllvm -enable-load-pre=false")
_LINK = ("-bundle", "-undefined", "dynamic_lookup") if sys.platform == "darwin" else ("-shared",)
_INSTALL = (
    "Install one (Debian or Ubuntu: apt install gcc python3-dev; Fedora: dnf install gcc python3-devel; "
    "macOS: xcode-select --install), or name yours in the environment variable CC."
)
# The optimiser's time grows faster than the code. Only such things as the Jacobian of a dense food web are longer.
_LONGEST_FULLY_OPTIMISED = 120_000
_rejected: dict[tuple[str, ...], list[str]] = {}  # For each command, the tuning flags that it was found to reject.


@dataclass(frozen=True)
class Compiler:
    """A C compiler's command, and the user's flags from CFLAGS."""

    command: tuple[str, ...]
    user_flags: tuple[str, ...]

    @property
    def tuning(self) -> tuple[str, ...]:
        """Flags for speed alone. Apple installs Clang under the names cc and gcc."""
        program = os.path.realpath(self.command[0])
        is_apples = sys.platform == "darwin" and program.startswith("/usr/bin/")
        is_clang = is_apples or any("clang" in Path(word).name for word in (program, *self.command))
        return *_TUNING, *(_CLANG_TUNING if is_clang else _GCC_TUNING)

    def identity(self) -> str:
        """Text that changes with anything but the source that changes the library, or the machines it runs on."""
        program = os.stat(self.command[0])
        parts = [*self.command, program.st_size, program.st_mtime_ns, *FLAGS, *self.tuning, *self.user_flags]
        return repr([*parts, sysconfig.get_config_var("EXT_SUFFIX"), _cython_version(), cpu_features()])

    def build(self, source: str, folder: Path, extra_flags: tuple[str, ...] = ()) -> tuple[Path, str]:
        """The library, built in `folder`, and what the compiler printed."""
        include = Path(sysconfig.get_paths()["include"])
        if not (include / "Python.h").exists():
            raise KinegenError(f"Python's C headers are not in {include}. Install python3-dev or python3-devel.")
        translated = _translate(source, folder)
        library = folder / f"{MODULE}.so"
        effort = ["-O1"] if len(source) > _LONGEST_FULLY_OPTIMISED else []
        arguments = [
            *effort,
            *extra_flags,
            f"-I{include}",
            *(f"-I{headers}" for headers in INCLUDE_FOLDERS),
            translated.name,
            *_LINK,
            "-lm",
            "-o",
            library.name,
        ]
        result = self._run(arguments, folder)
        if result.returncode and self._drop_rejected_flags(folder):
            result = self._run(arguments, folder)
        if result.returncode:
            raise KinegenError(
                f"The C compiler ({' '.join(self.command)}) failed. Check CC and CFLAGS, and the free space in "
                f"{folder.parent}. It said:\n{result.stderr.strip()[-3000:]}"
            )
        return library, result.stderr

    def _run(self, arguments: list[str], folder: Path) -> subprocess.CompletedProcess[str]:
        rejected = _rejected.get(self.command, ())
        words = [word for flag in self.tuning if flag not in rejected for word in flag.split()]
        return _call([*self.command, *FLAGS, *words, *self.user_flags, *arguments], folder)

    def _drop_rejected_flags(self, folder: Path) -> bool:
        """Try each tuning flag on an empty program, once. Returns whether that gives reason to compile again."""
        (folder / "probe.c").write_text("int probe;\n")

        def accepts(*flags: str) -> bool:
            return _call([*self.command, *flags, "-c", "probe.c"], folder).returncode == 0

        if self.command in _rejected or not accepts():
            return False
        rejected = [flag for flag in self.tuning if not accepts(*flag.split())]
        _rejected[self.command] = rejected
        if rejected:
            warn(f"The C compiler rejects {' and '.join(rejected)}. Going without; kernels may run more slowly.")
        return bool(rejected)


def find_compiler() -> Compiler:
    """The compiler that CC names, or else the first of gcc, cc and clang on the PATH."""
    chosen = os.environ.get("CC", "").strip()
    for candidate in [chosen] if chosen else ["gcc", "cc", "clang"]:
        program, *options = [candidate] if os.path.isfile(candidate) else shlex.split(candidate)
        if path := shutil.which(program):
            return Compiler((os.path.abspath(path), *options), tuple(shlex.split(os.environ.get("CFLAGS", ""))))
    missing = f"CC names {chosen!r}, which was not found" if chosen else "none was found"
    raise KinegenError(f"kinegen needs a C compiler for a model's kernels, and {missing}. {_INSTALL}")


@cache
def cpu_features() -> str:
    """The processor's model and instruction sets, on which a library built with -march=native depends."""
    try:
        lines = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
    except OSError:
        return f"{platform.node()} {platform.processor()}"  # Features unknown: the library stays with this machine.
    return "\n".join(line for line in lines if line.startswith(("flags", "Features", "model name", "CPU part", "isa")))


def _cython_version() -> str:
    import Cython

    return str(Cython.__version__)


def _call(command: list[str], folder: Path) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
    except OSError as error:
        raise KinegenError(f"The C compiler {command[0]} cannot be run: {error.strerror}. {_INSTALL}") from error


def _translate(source: str, folder: Path) -> Path:
    """The C file that Cython makes of the text."""
    from Cython.Compiler.Main import CompilationOptions, compile_single, default_options

    path = folder / f"{MODULE}.pyx"
    path.write_text(source, encoding="utf-8")
    include_path = [str(headers) for headers in INCLUDE_FOLDERS]
    options = CompilationOptions(default_options, include_path=include_path, output_file=str(path.with_suffix(".c")))
    if compile_single(str(path), options, MODULE).num_errors:
        raise RuntimeError("kinegen generated code that Cython rejects. This is a bug; please report it with the spec.")
    return path.with_suffix(".c")
