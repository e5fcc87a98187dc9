"""Runs workloads in interleaved rounds, and prints the medians."""

from __future__ import annotations

import json
import statistics
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from . import LabError
from .network import Lab
from .resolvers import Resolver

Figures = dict[str, float]  # the first one is the headline

MIB = 1 << 20


@dataclass
class Series:
    """The rounds of one resolver in one workload: a row of its table."""

    resolver: Resolver
    variant: str = ""  # for a workload that runs a resolver in several ways
    rounds: list[Figures] = field(default_factory=list)
    errors: list[LabError] = field(default_factory=list)

    @property
    def label(self) -> str:
        return ", ".join(filter(None, [self.resolver.label, self.variant]))


Round = Callable[[], Figures | None]  # None: does not apply to this resolver
Workload = Callable[[Lab, list[Resolver], int], list[Series]]  # the number is that of rounds


def interleave(entrants: list[tuple[Series, Round]], rounds: int) -> list[Series]:
    """Gives each its round in turn, so that a slow spell of the machine falls on all alike."""
    for _ in range(rounds):
        for series, run in entrants:
            try:
                if figures := run():
                    series.rounds.append(figures)
            except LabError as error:
                series.errors.append(error)
    return [series for series, _ in entrants]


def afresh(run: Callable[[Lab, Resolver], Figures | None]) -> Workload:
    """The workload whose rounds share nothing."""
    return lambda lab, resolvers, rounds: interleave([(Series(r), partial(run, lab, r)) for r in resolvers], rounds)


def compare(
    lab: Lab, workloads: dict[str, Workload], resolvers: list[Resolver], rounds: int, as_json: bool
) -> tuple[str, bool]:
    """Returns every round's figures as JSON, and whether every run came to its end."""
    rows, complete = [], True
    for name, workload in workloads.items():
        try:
            results = workload(lab, resolvers, rounds)
            errors = [f"{name}, {series.label}: {error}" for series in results for error in series.errors]
        except LabError as error:
            results, errors = [], [f"{name}: {error}"]
        for message in errors:
            print(f"lab: {message}", file=sys.stderr)
            complete = False
        if results := [series for series in results if series.rounds]:
            rows += [{"workload": name, "scale": lab.scale, **_row(series)} for series in results]
            text = table([(series.label, series.rounds) for series in results])
            print(f"## {name}\n\n{text}\n", file=sys.stderr if as_json else sys.stdout, flush=True)
    results_json = json.dumps(rows, indent=2)
    if as_json:
        print(results_json)
    return results_json, complete


def _row(series: Series) -> dict[str, object]:
    return {
        "resolver": series.resolver.name,
        "version": series.resolver.version,
        "settings": series.resolver.settings,
        "variant": series.variant,
        "median": _medians(series.rounds),
        "rounds": series.rounds,
    }


def _medians(samples: list[Figures]) -> Figures:
    return {key: statistics.median(sample[key] for sample in samples) for key in samples[0]}


def number(value: float) -> str:
    if 99.9 < value < 100:  # a share with one failure in it must not read as all
        return f"{min(value, 99.99):.2f}"
    return f"{value:,.0f}" if value >= 100 or value == int(value) else f"{value:.{1 if value >= 10 else 2}f}"


def markdown(rows: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows)


def table(results: list[tuple[str, list[Figures]]]) -> str:
    """A Markdown table of medians, with the range of the headline figure."""
    headline, *others = results[0][1][0]
    cells = [["resolver", headline, "range", *others]]
    for label, samples in results:
        first, *rest = map(number, _medians(samples).values())
        values = [sample[headline] for sample in samples]
        cells.append([label, first, f"{number(min(values))} - {number(max(values))}", *rest])
    widths = [max(map(len, column)) for column in zip(*cells)]
    cells.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    return "\n".join(
        "| " + " | ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) + " |" for row in cells
    )
