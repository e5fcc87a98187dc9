"""A long run at a modest rate, in which what sotto holds must stay level."""

from __future__ import annotations

import itertools
import re
import statistics
import sys
import time
import urllib.request
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass

from . import load, zones
from .bench import numbered
from .network import LISTEN, Lab, lossy, silenced
from .report import MIB, Figures, number
from .resolvers import Resolver
from .stress import TIMEOUT, idle_connections, warm_questions
from .system import Process
from .verdicts import Verdict

TURN_SECONDS = 5
POPULAR, POPULAR_RATE, NEW_RATE, CONNECTION_RATE = 200, 100, 40, 2
FILLING = 30_000  # names, which is more than the cache holds
POOLED_SOCKETS = 2 * 512  # the most that sotto keeps for reuse: its pool grows with each busier moment
ADMIN = f"{LISTEN}:8053"
SETTINGS = ("cache.size=2MiB", "cache.max-ttl=15s", f"listen.admin={ADMIN}")


@dataclass(frozen=True)
class Gauge:
    measure: str
    metric: str
    unit: int
    level: Callable[[list[float]], float]
    allowance: Callable[[float], float]


# A leak raises the floor of a count, which a busy spell of the machine does not.
GAUGES = (
    Gauge("resident memory, MiB", "process_resident_memory_bytes", MIB, statistics.median, lambda early: early / 10),
    Gauge("goroutines", "go_goroutines", 1, min, lambda _: 10),
    Gauge("descriptors in use", "descriptors", 1, min, lambda _: 10),
)


def run(lab: Lab, sotto: Resolver, minutes: float) -> list[Verdict]:
    samples: list[Figures] = []
    counts = Counter[str]()
    names = map(numbered, itertools.count())
    with sotto.having(*SETTINGS).start(lab, tls=True) as process:
        load.udp(lab, list(itertools.islice(names, FILLING)), 30)
        troubles = itertools.cycle(_troubles(sotto, process))
        start = time.monotonic()
        while (elapsed := time.monotonic() - start) < 60 * minutes:
            with next(troubles)():
                counts += _turn(lab, list(itertools.islice(names, NEW_RATE * TURN_SECONDS)))
            sotto.control(process, "reload")
            in_use, idle = process.descriptors()
            samples.append({**_metrics(), "descriptors": in_use, "idle_sockets": idle})
            if len(samples) % (60 // TURN_SECONDS) == 0:
                levels = ", ".join(f"{g.measure}: {number(samples[-1][g.metric] / g.unit)}" for g in GAUGES)
                print(f"minute {(elapsed + TURN_SECONDS) / 60:.0f}: {levels}", file=sys.stderr)
    return [
        *(_is_level(gauge, samples) for gauge in GAUGES),
        Verdict("soak", "idle sockets, at most", max(s["idle_sockets"] for s in samples), "≤", POOLED_SOCKETS),
        Verdict("soak", "good queries answered, %", 100 * counts["good"] / counts["sent"], "≥", 99.5),
        Verdict("soak", "panics", samples[-1]["sotto_panics_total"], "≤", 0),
    ]


def _troubles(sotto: Resolver, process: Process) -> list[Callable[[], AbstractContextManager[None]]]:
    @contextmanager
    def flushed(*what: str) -> Iterator[None]:
        sotto.control(process, "flush", *what)
        yield

    return [
        lambda: silenced(zones.BUSY),
        lambda: flushed("--tree", "wide."),
        lambda: lossy(20),
        lambda: idle_connections(50),
        lambda: flushed("--all"),
    ]


def _turn(lab: Lab, new: list[zones.Question]) -> Counter[str]:
    """Counts the good queries. The new names are not among them, since their zone is silent at times."""
    popular, counts = warm_questions()[:POPULAR], Counter[str]()
    with ExitStack() as stack:
        stack.enter_context(load.udp_stream(lab, new, TURN_SECONDS, rate=NEW_RATE))
        wait = stack.enter_context(load.udp_stream(lab, popular, TURN_SECONDS, 100, POPULAR_RATE, TIMEOUT))
        for transport in ("tcp", "tls"):
            asked, right = load.connections(popular, TURN_SECONDS / 2, CONNECTION_RATE, TIMEOUT, transport)
            counts.update(sent=asked, good=right)
        outcome = wait()
        counts.update(sent=outcome.sent, good=outcome.good)
    return counts


def _metrics() -> Figures:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://{ADMIN}/metrics", timeout=30) as reply:
        return {name: float(value) for name, value in re.findall(r"(?m)^(\w+) (\S+)$", reply.read().decode())}


def _is_level(gauge: Gauge, samples: list[Figures]) -> Verdict:
    """Holds the last quarter of the run to the second. The first is for settling."""
    values, quarter = [sample[gauge.metric] / gauge.unit for sample in samples], max(len(samples) // 4, 1)
    early, late = gauge.level(values[quarter : 2 * quarter] or values), gauge.level(values[-quarter:])
    basis = f"{number(early)} in the second quarter"
    return Verdict("soak", f"{gauge.measure}, last quarter", late, "≤", early + gauge.allowance(early), basis)
