"""New names at twice the rate that a resolver can resolve them."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from . import LabError, load, zones
from .network import Lab
from .report import MIB, Figures
from .resolvers import Resolver
from .stress import TIMEOUT, answered, warm_questions
from .system import spawn

SPINNERS = 3
PEAK_SECONDS, OVERLOAD_SECONDS, AFTER_SECONDS = 1, 4, 1
PEAK_TRIES = 3
WARM_HOSTS = 4  # of each zone: enough to fetch its keys and probe its servers, so that later names cost the least
CACHED_RATE = 200
IN_TIME = 1  # seconds; a later answer to a new name counts as lost
PROMPT = 0.1  # seconds; an answer this quick shows that no queue is left


@cache
def _new_names() -> list[zones.Question]:
    return zones.host_questions(range(WARM_HOSTS, zones.HOSTS_PER_ZONE))


@contextmanager
def _slowed(lab: Lab) -> Iterator[None]:
    """Leaves the resolver a quarter of its core. On a whole one it could outrun the load and the name servers."""
    with ExitStack() as stack:
        for _ in range(SPINNERS):
            log = lab.folder("spinner") / "spinner.log"
            stack.enter_context(spawn(["sh", "-c", "while :; do :; done"], log, lab.resolver_core))
        yield


def _recovery(questions: list[zones.Question], since: float) -> float:
    """The seconds from a moment until a new name is answered promptly, or until there are no more to try."""
    time.sleep(max(since - time.monotonic(), 0))
    for question in questions:
        if load.ask(question, "udp", PROMPT):
            break
        time.sleep(0.01)
    return time.monotonic() - since


def run(lab: Lab, sotto: Resolver) -> Figures | None:
    if sotto.name != "sotto":
        return None
    probes, names = _new_names()[:100], _new_names()[100:]
    seconds = OVERLOAD_SECONDS * lab.scale
    with sotto.start(lab) as process:
        load.udp(lab, zones.host_questions(range(WARM_HOSTS)), 10)
        with _slowed(lab):
            peak = 2.0
            for _ in range(PEAK_TRIES):
                calm = load.udp(lab, names, PEAK_SECONDS * lab.scale)
                peak, names = max(peak, calm.good / calm.seconds), names[calm.sent :]
            count = round(2 * peak * seconds)
            excess, later = names[:count], names[count:][: round(peak / 2 * AFTER_SECONDS)]
            if not later:
                raise LabError(f"at {peak:.0f} answers a second the lab runs out of names; raise SPINNERS")
            with (
                load.udp_stream(lab, warm_questions(), seconds, 100, CACHED_RATE, TIMEOUT) as wait_cached,
                load.udp_stream(lab, excess, seconds, 1, round(2 * peak), IN_TIME) as wait_excess,
            ):
                recovery = _recovery(probes, time.monotonic() + seconds)
                after = load.paced(lab, later, AFTER_SECONDS, round(peak / 2))
                cached, over = wait_cached(), wait_excess()
        return {
            "of_peak": over.good / max(over.seconds, seconds) / peak,
            "peak_per_second": peak,
            "offered_of_peak": over.sent / seconds / peak,
            "shed_pct": 100 * over.wrong / over.sent,
            "lost_pct": 100 * over.lost / over.sent,
            **answered("cached", cached.sent, cached.good, cached.p99_ms),
            "recovery_ms": 1000 * recovery,
            **answered("after", after.sent, after.good, after.p99_ms),
            "peak_rss_mib": process.memory("VmHWM") / MIB,
        }
