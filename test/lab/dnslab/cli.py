"""The command line."""

from __future__ import annotations

import argparse
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TextIO

from . import (
    LabError,
    bench,
    build,
    chart,
    envelopes,
    front,
    large,
    loading,
    mixed,
    network,
    overload,
    sealed,
    soak,
    stress,
    subnets,
    targets,
    traffic,
    updates,
    verdicts,
    waiting,
    zones,
)
from .check import check
from .report import Workload, afresh, compare
from .resolvers import KINDS, Resolver
from .system import find

WORKLOADS: dict[str, Workload] = {
    "hot": afresh(partial(bench.cached, "udp")),
    "cold": afresh(bench.cold),
    "memory": afresh(bench.memory),
    "nxdomain-signed": afresh(partial(bench.nxdomain, zones.NX_SIGNED)),
    "nxdomain-unsigned": afresh(partial(bench.nxdomain, zones.NX_UNSIGNED)),
    "tcp": afresh(partial(bench.cached, "tcp")),
    "dot": afresh(partial(bench.cached, "dot")),
    "sealed": sealed.resolving,
    "sealed-auth": sealed.answering,
    "front-udp": partial(front.beside_dnsdist, "udp"),
    "front-tcp": partial(front.beside_dnsdist, "tcp"),
    "mixed": mixed.run,
    "large": large.run,
    "subnets": subnets.run,
}
SCENARIOS: dict[str, Workload] = {
    **stress.SIDE_BY_SIDE,
    "envelopes-serve": afresh(envelopes.at_serve),
    "envelopes-auth": afresh(envelopes.at_auth),
    "overload": afresh(overload.run),
}
WAITS: dict[str, Workload] = {"plain": partial(waiting.run, False), "faulty": partial(waiting.run, True)}


class _Set(argparse.Action):
    """Files a setting under the --resolver before it."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        value: str | Sequence[object] | None,
        option: str | None = None,
    ) -> None:
        if not namespace.resolver or "=" not in str(value):
            parser.error("--set takes KEY=VALUE, and follows the --resolver that it is for")
        namespace.resolver[-1].append(value)


def _scale(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) <= 1:
            return float(text)
    raise argparse.ArgumentTypeError("give a number above 0 and at most 1")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="lab", description="A private signed DNS hierarchy for testing resolvers.")
    commands = parser.add_subparsers(dest="action", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary)
        sub.add_argument("--dir", type=Path, default=build.default_directory(), help="where builds are kept")
        return sub

    sub = command("build", "make and sign the zones, and print their folder")
    sub.add_argument("--force", action="store_true", help="build again even if a current build exists")

    sub = command("run", "run a command in the namespace, with the hierarchy up")
    sub.add_argument("command", nargs="+", metavar="COMMAND")

    sub = command("check", "ask a resolver every case question")
    sub.add_argument("--resolver", required=True, metavar="NAME[=BINARY]", help=", ".join(KINDS))
    sub.add_argument("--binary", metavar="PATH", help="the resolver's program, if not the one on PATH")
    sub.add_argument("--no-validation", action="store_true", help="turn validation off, to see the check fail")
    sub.add_argument("--verbose", "-v", action="store_true", help="list the questions that pass too")

    sub = command("compare", "see that sotto compare finds just the differences that are planted in Unbound")
    sub.add_argument("--binary", default="sotto", metavar="PATH", help="the program, if not the one on PATH")

    for name, summary, workloads, rounds, scaling in (
        ("bench", "measure resolvers side by side", WORKLOADS, 3, "shrink sealed, mixed and large, to try them out"),
        ("stress", "judge good queries while something goes wrong", SCENARIOS, 1, "shorten it, and judge no timing"),
        ("wait", "time new names from servers that are far away", WAITS, 5, "ask fewer names, to try it out"),
    ):
        sub = command(name, summary)
        sub.set_defaults(workloads=workloads)
        sub.add_argument("--resolver", action="append", nargs=1, metavar="NAME[=BINARY]", help="default: all on PATH")
        sub.add_argument("--set", action=_Set, metavar="KEY=VALUE", help="a setting for the --resolver before it")
        sub.add_argument("--only", action="append", metavar="WORKLOAD", help=", ".join(workloads))
        sub.add_argument("--rounds", type=int, default=rounds, choices=range(1, 21), metavar="N")
        sub.add_argument("--json", action="store_true", help="print every round's figures as JSON")
        sub.add_argument("--scale", type=_scale, default=1, help=scaling)

    sub = command("soak", "see that sotto's memory, goroutines and descriptors stay level")
    sub.add_argument("--binary", default="sotto", metavar="PATH", help="the program, if not the one on PATH")
    sub.add_argument("--minutes", type=int, default=20, choices=range(2, 24 * 60 + 1), metavar="N", help="2 to 1440")

    sub = command("load", "time the loading of zones of a million records, beside nsd-checkzone")
    sub.add_argument("--binary", default="sotto", metavar="PATH", help="the program, if not the one on PATH")
    sub.add_argument("--rounds", type=int, default=3, choices=range(1, 21), metavar="N")
    sub.add_argument("--scale", type=_scale, default=1, help="shrink the zones, to try it out")

    sub = command("update", "time dynamic updates in a zone of a million records")
    sub.add_argument("--binary", default="sotto", metavar="PATH", help="the program, if not the one on PATH")
    sub.add_argument("--scale", type=_scale, default=1, help="shrink the zone, to try it out")

    summary = "compare the output of bench, stress or wait, given --json, with the targets"
    sub = commands.add_parser("report", help=summary, description=summary)
    sub.add_argument("files", nargs="+", type=Path, metavar="FILE", help="a workload counts from the last that has it")
    sub.add_argument("--svg", type=Path, metavar="FILE", help="also draw a chart")
    return parser


def _select(workloads: dict[str, Workload], only: list[str] | None) -> dict[str, Workload]:
    chosen: dict[str, Workload] = {}
    for word in only or workloads:
        matches = {name: w for name, w in workloads.items() if word in (name, name.split("-")[0])}
        if not matches:
            raise LabError(f"unknown workload {word}; choose from {', '.join(workloads)}")
        chosen |= matches
    return chosen


def _installed(lab: network.Lab) -> list[Resolver]:
    found = []
    for name in KINDS:
        with suppress(LabError):
            found.append(Resolver.locate(lab, name))
    return found


def _run(lab: network.Lab, command: list[str]) -> int:
    env = {
        "LAB_DIR": str(lab.data),
        "LAB_ROOT_HINTS": str(lab.data / "root.hints"),
        "LAB_TRUST_ANCHOR": str(lab.data / "root.ds"),
    }
    status = subprocess.call([find(command[0]), *command[1:]], env={**os.environ, **env})
    return status if status >= 0 else 128 - status


def _judge(found: list[verdicts.Verdict], out: TextIO) -> bool:
    print(verdicts.table(found), file=out)
    return not any(verdict.result == "missed" for verdict in found)


def _report(files: list[Path], svg: Path | None) -> int:
    workloads = targets.read(files)
    if scenarios := {name: workloads.pop(name) for name in SCENARIOS if name in workloads}:
        if not (found := verdicts.judge(scenarios)):
            raise LabError("nothing to judge: the run needs sotto")
        _judge(found, sys.stdout)
        if not workloads and not svg:
            return 0
        print()
    if not (ratios := targets.ratios(workloads)):
        raise LabError("nothing to compare: the run needs sotto and another resolver")
    print(targets.table(ratios))
    if svg:
        try:
            svg.write_text(chart.draw(ratios))
        except OSError as error:
            raise LabError(f"{svg}: {error.strerror}") from None
    return 0


def _dispatch(args: argparse.Namespace) -> int:
    if args.action == "report":
        return _report(args.files, args.svg)
    if args.action == "build":
        print(build.ensure(args.dir, args.force))
        return 0
    if args.action == "load":
        return 0 if _judge(loading.run(args.binary, args.rounds, args.scale), sys.stdout) else 1
    if args.action == "update":
        return 0 if _judge(updates.run(args.binary, args.scale), sys.stdout) else 1
    workloads = _select(args.workloads, args.only) if "workloads" in args else {}
    pin = args.action in ("bench", "stress")
    with network.start(build.ensure(args.dir), pin, getattr(args, "scale", 1)) as lab:
        if args.action == "run":
            return _run(lab, args.command)
        if args.action == "check":
            spec = f"{args.resolver.partition('=')[0]}={args.binary}" if args.binary else args.resolver
            return 0 if check(lab, Resolver.locate(lab, spec), not args.no_validation, args.verbose) else 1
        if args.action == "compare":
            return 0 if traffic.check(lab, Resolver.locate(lab, f"sotto={args.binary}")) else 1
        if args.action == "soak":
            sotto = Resolver.locate(lab, f"sotto={args.binary}")
            return 0 if _judge(soak.run(lab, sotto, args.minutes), sys.stdout) else 1
        if pin and lab.resolver_core == lab.load_core:
            print("lab: only one core is available, so the resolver shares it with the load", file=sys.stderr)
        named = [Resolver.locate(lab, spec).having(*settings) for spec, *settings in args.resolver or []]
        results, sound = compare(lab, workloads, named or _installed(lab), args.rounds, args.json)
        out = sys.stderr if args.json else sys.stdout
        if args.action == "stress" and (found := verdicts.judge(targets.parse(results))):
            sound &= _judge(found, out)
        if args.action == "wait" and (ratios := targets.ratios(targets.parse(results))):
            print(targets.table(ratios), file=out)
            sound &= not any(ratio.verdict == "missed" for ratio in ratios)
        return 0 if sound else 1


def main() -> int:
    args = _parser().parse_args()
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    try:
        return _dispatch(args)
    except LabError as error:
        print(f"lab: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
