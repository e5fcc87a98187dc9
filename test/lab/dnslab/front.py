"""Plain queries through `sotto auth` as a front, and through dnsdist, before the same NSD."""

from __future__ import annotations

import json
from contextlib import suppress
from functools import partial
from pathlib import Path

from . import LabError, load, zones
from .bench import PASSES, SECONDS, measure, numbered
from .network import DNS_PORT, LISTEN, Lab, await_answer
from .report import Figures, Round, Series, interleave
from .resolvers import Resolver
from .system import Argument, find, run, spawn


def beside_dnsdist(transport: str, lab: Lab, resolvers: list[Resolver], rounds: int) -> list[Series]:
    fronts = [resolver for resolver in resolvers if resolver.name == "sotto"]
    if fronts:
        with suppress(LabError):  # it is not installed
            fronts.append(Resolver("dnsdist", find("dnsdist"), run("dnsdist", "--version").split()[1]))
    entrants: list[tuple[Series, Round]] = [(Series(front), partial(_round, transport, lab, front)) for front in fronts]
    return interleave(entrants, rounds)


def _round(transport: str, lab: Lab, front: Resolver) -> Figures:
    folder = lab.folder(front.name)
    backend = next(iter(zones.hierarchy()[zones.BUSY].ns.values())).addresses[0]
    command = [front.binary, *(_sotto if front.name == "sotto" else _dnsdist)(folder, backend)]
    questions = [numbered(number) for number in range(10_000)]
    with spawn(command, folder / f"{front.name}.log", lab.resolver_core, {"GOMAXPROCS": "1"}) as process:
        await_answer(process, LISTEN, zones.BUSY)
        load.udp(lab, questions, 5)
        if transport == "udp":
            return measure(process, lambda: load.udp(lab, questions, SECONDS, PASSES))[1]
        return measure(process, lambda: load.dnsperf(lab, questions, SECONDS, PASSES, transport))[1]


def _sotto(folder: Path, backend: str) -> list[Argument]:
    config = {
        "listen": {"dns": [f"{LISTEN}:{DNS_PORT}"]},
        "backend": backend,
        "rate-limit": {"responses-per-second": 1_000_000},  # every reply is counted, and none held back
    }
    (folder / "auth.yaml").write_text(json.dumps(config, indent=1))
    return ["auth", "-c", folder / "auth.yaml"]


def _dnsdist(folder: Path, backend: str) -> list[Argument]:
    (folder / "dnsdist.conf").write_text(
        f"""setSecurityPollSuffix("")
        setLocal("{LISTEN}:{DNS_PORT}")
        newServer({{address = "{backend}"}}):setUp()
        """
    )
    return ["--supervised", "--disable-syslog", "-C", folder / "dnsdist.conf"]
