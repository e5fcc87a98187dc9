"""Runs sealload, the generator of sealed queries."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from .authorities import Key
from .network import Lab
from .system import Argument, run, spawn
from .zones import Question


@dataclass(frozen=True)
class Outcome:
    sent: int
    good: int
    by_tcp: int  # after the server had said to come that way
    seconds: float
    p99_ms: float


@cache
def _program(lab: Lab) -> Path:
    folder = lab.folder("sealload")
    run("go", "build", "-buildvcs=false", "-o", folder, ".", cwd=Path(__file__).parent.parent / "sealload")
    return folder / "sealload"


@contextmanager
def stream(
    lab: Lab, key: Key, question: Question, count: int, fresh: bool, rate: int = 0, junk: int = 0
) -> Iterator[Callable[[], Outcome]]:
    """Once the queries are sealed and on their way, yields a function that waits for the outcome."""
    folder = lab.folder("sealload")
    (folder / "key").write_text(key.record(".") + "\n")
    command: list[Argument] = [_program(lab), "-key", "key", "-name", question.name, "-address", str(question.address)]
    command += ["-count", count, f"-fresh={fresh}", "-rate", rate, "-junk", junk]
    with spawn(command, folder / "sealload.log", lab.load_core) as process:
        while not process.log.stat().st_size and process.child.poll() is None:
            time.sleep(0.005)
        yield lambda: Outcome(**json.loads(process.output(60).splitlines()[-1]))
