"""How long a large zone takes to load, and in how much memory, beside nsd-checkzone."""

from __future__ import annotations

import json
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from . import LabError, bigzones
from .report import number
from .system import find, isolate
from .verdicts import Verdict

RECORDS = 1_000_000
TARGETS = {"seconds": 3.0, "CPU seconds": None, "peak MiB": 1.5}  # as multiples of NSD's figures


def run(binary: str, rounds: int, scale: float) -> list[Verdict]:
    isolate()
    with tempfile.TemporaryDirectory() as folder:
        return [v for shape in bigzones.SHAPES for v in _compare(Path(folder), shape, find(binary), rounds, scale)]


def _compare(folder: Path, shape: str, sotto: str, rounds: int, scale: float) -> Iterator[Verdict]:
    bigzones.write(folder / "zone", shape, int(RECORDS * scale))
    settings = {"rpz" if shape == "policy" else "zones": [{"name": bigzones.ORIGIN, "file": "zone"}]}
    (folder / "sotto.yaml").write_text(json.dumps(settings))
    ours, theirs = [], []
    for _ in range(rounds):
        ours.append(_measure(folder, sotto, "check", "-c", "sotto.yaml"))
        theirs.append(_measure(folder, find("nsd-checkzone"), bigzones.ORIGIN, "zone"))
    for i, (measure, target) in enumerate(TARGETS.items()):
        mine, nsd = (statistics.median(figures[i] for figures in side) for side in (ours, theirs))
        basis = f"{number(mine)} against {number(nsd)}"
        flaw = "" if scale == 1 else "scaled down"
        yield Verdict(shape, f"{measure}, over NSD's", mine / nsd, "≤", target, basis, flaw)


def _measure(folder: Path, *command: str) -> tuple[float, float, float]:
    """Runs a command to its end, and returns the figures of TARGETS."""
    with open(folder / "output", "w+") as output:
        start = time.perf_counter()
        with subprocess.Popen(command, cwd=folder, stdout=output, stderr=output) as child:
            _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            output.seek(0)
            raise LabError(f"{' '.join(command)}: {output.read().strip()}")
    return seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
