"""Run AUTO-07p on a kinegen model, with exact first derivatives, for benchmarks/continuation.py."""

from __future__ import annotations

import os
import shutil
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import sympy as sp

import kinegen as kg

OBJECTS = sorted((Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p")) / "lib").glob("*.o"))
SETTINGS = {"NTST": 100, "NCOL": 4, "IAD": 3, "ISP": 2, "ILP": 1, "JAC": 1, "NMX": 5000, "NPR": 5000, "IID": 0}
TOLERANCES = {"EPSL": 1e-9, "EPSU": 1e-9, "EPSS": 1e-7, "DSMIN": 1e-9}
SOURCE = """
SUBROUTINE FUNC(NDIM,U,ICP,PAR,IJAC,F,DFDU,DFDP)
  INTEGER NDIM,ICP(*),IJAC
  DOUBLE PRECISION U(NDIM),PAR(*),F(NDIM),DFDU(NDIM,NDIM),DFDP(NDIM,*)
{rates}
  IF (IJAC == 0) RETURN
{by_fields}
  IF (IJAC == 1) RETURN
{by_parameters}
END
SUBROUTINE STPNT(NDIM,U,PAR,T)
  INTEGER NDIM
  DOUBLE PRECISION U(NDIM),PAR(*),T
{start}
END
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    points: int
    labelled: list[tuple[int, int, float]]  # AUTO's type code, label and first parameter.
    last: float  # The last column of the last point: on a branch of cycles, the period.

    def label(self, code: int) -> int:
        return next(label for kind, label, _ in self.labelled if kind == code)


def available() -> bool:
    return bool(OBJECTS and shutil.which("gfortran"))


def build(model: kg.Model, start: kg.Point, varied: list[str], folder: Path) -> None:
    """The varied parameters become PAR(1) and PAR(2), and the rest are written in as numbers."""
    fields = [sp.Symbol(f"U({i + 1})") for i in range(len(model.fields))]
    free = {name: sp.Symbol(f"PAR({i + 1})") for i, name in enumerate(varied)}
    names = {symbol: free.get(symbol.name, sp.Float(start.parameters[symbol.name])) for symbol in model.parameters}
    rates = [
        rate.xreplace({**names, **dict(zip(model.fields, fields, strict=True))})
        for rate in model.parsed.reactions.values()
    ]

    def lines(pairs: dict[str, sp.Expr]) -> str:
        return "\n".join(sp.fcode(value, name, source_format="free", standard=95) for name, value in pairs.items())

    def table(array: str, by: list[sp.Symbol]) -> str:
        return lines({f"{array}({i + 1},{j + 1})": f.diff(u) for i, f in enumerate(rates) for j, u in enumerate(by)})

    first = [
        *zip(fields, start.state.values(), strict=True),
        *((free[name], start.parameters[name]) for name in varied),
    ]
    source = SOURCE.format(
        rates=lines({f"F({i + 1})": rate for i, rate in enumerate(rates)}),
        by_fields=table("DFDU", fields),
        by_parameters=table("DFDP", list(free.values())),
        start=lines({symbol.name: sp.Float(value, 17) for symbol, value in first}),
    )
    (folder / "model.f90").write_text(
        source + "".join(f"SUBROUTINE {s}\nEND\n" for s in ("BCND", "ICND", "FOPT", "PVLS"))
    )
    command = ["gfortran", "-O2", "-fopenmp", "model.f90", *map(str, OBJECTS), "-llapack", "-lblas", "-o", "auto"]
    subprocess.run(command, cwd=folder, check=True)


def run(folder: Path, repeats: int, **constants: object) -> Run:
    """The best time, less that of starting the program. A run without IRS leaves its points for the later ones."""
    idle, seconds = (min(_timed(folder, constants | more) for _ in range(repeats)) for more in ({"NMX": 2}, {}))
    rows = [line.split() for line in (folder / "fort.7").read_text().splitlines()]
    rows = [row for row in rows if row and row[0] != "0"]
    if "IRS" not in constants:
        shutil.copy(folder / "fort.8", folder / "fort.3")
    labelled = [(int(row[2]), int(row[3]), float(row[4])) for row in rows if row[3] != "0"]
    return Run(seconds - idle, len(rows), labelled, float(rows[-1][-1]))


def _timed(folder: Path, constants: dict[str, object]) -> float:
    (folder / "fort.2").write_text(
        "".join(f"{key}={value}\n" for key, value in (SETTINGS | TOLERANCES | constants).items())
    )
    start = time.perf_counter()
    subprocess.run(["./auto"], cwd=folder, check=True, capture_output=True, env={**os.environ, "OMP_NUM_THREADS": "1"})
    return time.perf_counter() - start
