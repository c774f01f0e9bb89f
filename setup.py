"""Maps the top-level folders under one import name, and builds the compiled code that all models share."""

import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError

FOLDERS = {"kinegen": "kinegen", **{f"kinegen.{name}": name for name in ("codegen", "runtime", "spec")}}
NATIVE = Path("runtime/native")
KERNEL_HEADERS = ["*.h", "*/*.h", "*/*.pxd"]  # Installed, as kernels are compiled on the user's machine.


class BuildWithOpenMP(build_ext):
    """Builds with OpenMP where the compiler has it."""

    def build_extensions(self) -> None:
        """Build every extension, with a warning if it will have no threads."""
        flags = ["-fopenmp"] if self.accepts_openmp() else []
        if not flags:
            self.warn("The compiler rejects -fopenmp, so kinegen will run on one thread.")
        for extension in self.extensions:
            extension.extra_compile_args += flags
            extension.extra_link_args += flags
        super().build_extensions()

    def accepts_openmp(self) -> bool:
        """Whether a program that uses OpenMP compiles and links."""
        with tempfile.TemporaryDirectory() as folder:
            probe = Path(folder, "probe.c")
            probe.write_text("#include <omp.h>\nint main(void) { return !omp_get_max_threads(); }\n")
            try:
                objects = self.compiler.compile([str(probe)], output_dir=folder, extra_postargs=["-fopenmp"])
                self.compiler.link_executable(objects, "probe", output_dir=folder, extra_postargs=["-fopenmp"])
            except CCompilerError:
                return False
        return True


def extensions() -> list[Extension]:
    """One module for each .pyx file, translated to C."""
    modules = [
        Extension(
            f"kinegen.runtime.native.{path.stem}",
            [str(path)],
            include_dirs=[str(NATIVE)],
            depends=sorted(map(str, [*NATIVE.rglob("*.h"), *NATIVE.rglob("*.pxi")])),
            extra_compile_args=["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"],
        )
        for path in sorted(NATIVE.glob("*.pyx"))
    ]
    directives = {"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True}
    return cythonize(modules, build_dir="build/cython", compiler_directives=directives) if modules else []


setup(
    package_dir=FOLDERS,
    packages=[*FOLDERS, *(f"{name}.{inner}" for name, folder in FOLDERS.items() for inner in find_packages(folder))],
    package_data={"": ["py.typed", "*.pyi"], "kinegen.runtime.native": KERNEL_HEADERS},
    include_package_data=False,
    ext_modules=extensions(),
    cmdclass={"build_ext": BuildWithOpenMP},
)
