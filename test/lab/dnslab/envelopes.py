"""What becomes of honest clients, sealed and plain, under a flood of envelopes."""

from __future__ import annotations

from . import authorities, load, sealload, zones
from .authorities import Key
from .network import Lab
from .report import Figures
from .resolvers import Resolver
from .stress import answered, duration, good_clients, warm_questions
from .system import Process

# One core takes 2,000 new secrets a second by UDP, and a second's worth at once.
FRESH_RATE, JUNK_FOR_EACH = 1000, 9
FLOOD_RATE = FRESH_RATE * (1 + JUNK_FOR_EACH)
LEAD_SECONDS = 0.5  # in which the flood spends what is allowed at once
HONEST_RATE = 100  # of each kind

QUESTION = zones.Question(f"www.{zones.BUSY}", "198.19.0.1", False)


def at_serve(lab: Lab, sotto: Resolver) -> Figures | None:
    if sotto.name != "sotto":
        return None
    key, cached = Key.generate(sotto.binary, lab.folder("key") / "key.nsk"), warm_questions()
    with sotto.having(f"dnsenc.key-files={key.file}").start(lab) as process:
        load.udp(lab, [*cached, QUESTION], 10)
        return _flooded(lab, process, key, cached, cold=True)


def at_auth(lab: Lab, sotto: Resolver) -> Figures | None:
    if sotto.name != "sotto":
        return None
    key = Key.generate(sotto.binary, lab.folder("key") / "key.nsk")
    with authorities.in_resolvers_place(lab, sotto.binary, zones.BUSY, key) as process:
        return _flooded(lab, process, key, zones.random_questions(zones.BUSY, 1000), cold=False)


def _flooded(lab: Lab, process: Process, key: Key, cached: list[zones.Question], cold: bool) -> Figures:
    seconds = duration(lab)
    flooding, honest = round(FRESH_RATE * (seconds + LEAD_SECONDS)), round(HONEST_RATE * seconds)
    with (
        sealload.stream(lab, key, QUESTION, flooding, True, FRESH_RATE, JUNK_FOR_EACH) as flood,
        sealload.stream(lab, key, QUESTION, honest, True, HONEST_RATE) as fresh,
        sealload.stream(lab, key, QUESTION, honest, False, HONEST_RATE) as remembered,
    ):
        figures = good_clients(lab, process, cached, cold)
        for name, outcome in (("fresh", fresh()), ("remembered", remembered())):
            figures |= answered(name, outcome.sent, outcome.good, outcome.p99_ms)
            figures[f"{name}_by_tcp_pct"] = 100 * outcome.by_tcp / outcome.sent
        sent = flood()
    return figures | {"flood_per_second": sent.sent / sent.seconds}
