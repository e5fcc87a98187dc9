"""What becomes of good queries while something else goes wrong."""

from __future__ import annotations

import socket
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import partial

from . import load, zones
from .network import DNS_PORT, LISTEN, Lab, lossy, silenced, upstream_counter
from .report import MIB, Figures, Workload, afresh
from .resolvers import Resolver
from .system import Process

SECONDS, TIMEOUT = 6, 4
CACHED_RATE, COLD_RATE, TCP_RATE, FLOOD_RATE = 2000, 350, 10, 3000
IDLE_CONNECTIONS = 3000

Trouble = Callable[[Lab], AbstractContextManager[None]]


def duration(lab: Lab) -> float:
    """For how many seconds the good queries go on."""
    return SECONDS * lab.scale


def warm_questions() -> list[zones.Question]:
    """A name in each of half the zones."""
    return zones.host_questions(range(1))[: zones.LOAD_ZONES // 2]


def answered(name: str, sent: int, good: int, p99_ms: float) -> Figures:
    return {f"{name}_answered_pct": 100 * good / sent, f"{name}_p99_ms": p99_ms}


def good_clients(lab: Lab, process: Process, cached: list[zones.Question], cold: bool = True) -> Figures:
    """Asks names that the server holds, by UDP and TCP, and new names in all zones, each at a steady pace."""
    seconds, before = duration(lab), process.cpu_seconds()
    wanted = [("cached", cached, 100, CACHED_RATE)]
    if cold:
        wanted.append(("cold", zones.host_questions(range(1, 3))[: round(COLD_RATE * seconds)], 1, COLD_RATE))
    figures: Figures = {}
    with ExitStack() as stack:
        upstream = stack.enter_context(upstream_counter(but=zones.BUSY))
        streams = {
            name: stack.enter_context(load.udp_stream(lab, questions, seconds, passes, rate, TIMEOUT))
            for name, questions, passes, rate in wanted
        }
        asked, right = load.connections(cached, seconds, TCP_RATE, TIMEOUT)
        outcomes = {name: wait() for name, wait in streams.items()}
        for name, outcome in outcomes.items():
            figures |= answered(name, outcome.sent, outcome.good, outcome.p99_ms)
        figures["tcp_answered_pct"] = 100 * right / asked
        if cold:
            figures["upstream_per_cold"] = upstream() / outcomes["cold"].sent
    return figures | {"peak_rss_mib": process.memory("VmHWM") / MIB, "cpu_seconds": process.cpu_seconds() - before}


@contextmanager
def _silent_zone(lab: Lab) -> Iterator[None]:
    load.udp(lab, zones.random_questions(zones.BUSY, 200, seed=5), 5)
    seconds = duration(lab) + 1.5
    flood = zones.random_questions(zones.BUSY, round(FLOOD_RATE * seconds))
    with silenced(zones.BUSY), load.udp_stream(lab, flood, seconds, rate=FLOOD_RATE, timeout=TIMEOUT):
        time.sleep(1)
        yield


@contextmanager
def idle_connections(count: int) -> Iterator[None]:
    with ExitStack() as stack:
        for n in range(count):
            client = stack.enter_context(socket.socket())
            client.setblocking(False)
            client.bind((f"127.0.2.{1 + n % 250}", 0))
            client.connect_ex((LISTEN, DNS_PORT))
            time.sleep(0.0002)
        yield


def _under(trouble: Trouble, lab: Lab, resolver: Resolver) -> Figures | None:
    if resolver.name == "echo":
        return None
    cached = warm_questions()
    with resolver.start(lab) as process:
        load.udp(lab, cached, 10)
        with trouble(lab):
            return good_clients(lab, process, cached)


_TROUBLES: dict[str, Trouble] = {
    "calm": lambda _: nullcontext(),
    "silent-zone": _silent_zone,
    "packet-loss": lambda _: lossy(20),
    "idle-tcp": lambda _: idle_connections(IDLE_CONNECTIONS),
}
SIDE_BY_SIDE: dict[str, Workload] = {name: afresh(partial(_under, trouble)) for name, trouble in _TROUBLES.items()}
