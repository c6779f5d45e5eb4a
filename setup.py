"""Builds the compiled engine. Everything else about the package is in pyproject.toml."""

import multiprocessing
import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# CYTDIGEST_SANITIZE=1 builds with bounds checks and the address and undefined-behaviour sanitizers.
SANITIZE = os.environ.get("CYTDIGEST_SANITIZE") == "1"
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]

BUILD = "build/sanitized" if SANITIZE else "build"
ENGINE = Path("src/cytdigest/_engine")
KERNELS = ENGINE / "kernels"
# One copy of Cython's support code for all the modules, which shortens the build and the wheel.
# It also enters sys.modules under its last name alone, which must therefore be nobody else's.
SUPPORT = "cytdigest._engine.cytdigest_cython"


class BuildEngine(build_ext):
    """Adds the flags of whichever compiler is in use."""

    def build_extensions(self) -> None:
        if self.compiler.compiler_type == "msvc":
            flags = ["/O2", "/fp:precise"]
        else:
            # Fused multiply-adds would round differently from one CPU to the next.
            flags = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
            flags += ["-Wno-unused-function"]  # Cython writes converters that it never calls
            if SANITIZE:
                flags += ["-O1", "-g", "-fno-omit-frame-pointer", *SANITIZERS]
        for extension in self.extensions:
            extension.extra_compile_args = flags
            extension.libraries = [] if self.compiler.compiler_type == "msvc" else ["m"]
            extension.extra_link_args = SANITIZERS if SANITIZE else []
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()


def module(source: Path) -> Extension:
    kernels = sorted(KERNELS.glob("*.c")) if source.parent == KERNELS else []
    folder = source.parent if ENGINE in source.parents else ENGINE
    return Extension(
        ".".join([*folder.parts[1:], source.stem]),
        [path.as_posix() for path in (source, *kernels)],
        include_dirs=[KERNELS.as_posix(), folder.as_posix()],
        depends=[path.as_posix() for path in sorted(Path("src").rglob("*.h"))],
    )


setup(
    options={"build": {"build_base": BUILD}},
    cmdclass={"build_ext": BuildEngine},
    ext_modules=cythonize(
        [
            *map(module, [Path("tdigest_core.pyx"), *sorted(ENGINE.rglob("*.pyx"))]),
            Extension(SUPPORT, []),
        ],
        shared_utility_qualified_name=SUPPORT,
        # A worker that is not forked would run this file again.
        nthreads=os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0,
        build_dir=f"{BUILD}/generated",
        include_path=["src"],
        compiler_directives={
            "language_level": 3,
            "autotestdict": False,
            "binding": False,  # plain C methods are quicker to call
            "boundscheck": SANITIZE,
            "initializedcheck": SANITIZE,
            "wraparound": False,
            "cdivision": True,
            "cpow": True,
            "freethreading_compatible": True,
        },
    ),
)
