"""The hierarchy again, served by `sotto auth`, with a key at each delegation.

The servers have NSD's addresses and other ports, so the zones below the top-level ones are used as
they were built.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from . import zones
from .network import DNS_PORT, LISTEN, TLS_PORT, Lab, await_answer
from .system import Process, run, spawn

KEYED_PORT = 5301  # where referrals carry keys
KEYLESS_PORT = 5302  # where they don't, which leaves a resolver to probe for TLS


@dataclass(frozen=True)
class Key:
    file: Path
    data: str  # of its NSK record, with the type

    @classmethod
    def generate(cls, sotto: str, file: Path) -> Key:
        record = run(sotto, "keygen", "nsk", "-o", file, ".").splitlines()[-1]
        return cls(file, record.split(maxsplit=3)[3])

    def record(self, owner: str) -> str:
        return f"{owner} 86400 IN {self.data}"


@contextmanager
def server(
    lab: Lab, sotto: str, listen: Mapping[str, list[str]], files: Mapping[str, Path], keys: list[Key], core: int | None
) -> Iterator[Process]:
    """Starts `sotto auth` on zone files, given by name. It may not answer yet."""
    folder = lab.folder("auth")
    config = {
        "listen": listen,
        "tls": {"certificate": f"{lab.data}/tls.crt", "key": f"{lab.data}/tls.key"},
        "dnsenc": {"key-files": [str(key.file) for key in keys]},
        "zones": [{"name": name, "file": str(file)} for name, file in files.items()],
        "rate-limit": {"responses-per-second": 0},
        "log": {"level": "warn"},
    }
    (folder / "auth.yaml").write_text(json.dumps(config, indent=1))
    with spawn([sotto, "auth", "-c", "auth.yaml"], folder / "auth.log", core, {"GOMAXPROCS": "1"}) as process:
        yield process


@contextmanager
def in_resolvers_place(lab: Lab, sotto: str, zone: str, key: Key) -> Iterator[Process]:
    """Serves one zone at the resolver's address, and on its core."""
    listen = {"dns": [f"{LISTEN}:{DNS_PORT}"]}
    with server(lab, sotto, listen, {zone: built(lab, zone)}, [key], lab.resolver_core) as process:
        await_answer(process, LISTEN, zone)
        yield process


def built(lab: Lab, name: str) -> Path:
    return lab.data / "zones" / f"{zones.hierarchy()[name].stem}.zone"


@contextmanager
def hierarchy(lab: Lab, sotto: str) -> Iterator[None]:
    """Serves the root, and the zones that the load's names need, for as long as the block lasts."""
    folder = lab.folder("keyed")
    leaves = _leaves()
    tops = sorted({_parent(name) for name in leaves})
    operators = {name: _operator(name) for name in [".", *tops, *leaves]}
    keys = {operator: Key.generate(sotto, folder / f"{operator}.nsk") for operator in set(operators.values())}
    keyed = _publish(lab, sotto, folder, {name: keys[operator] for name, operator in operators.items()}, tops)

    with ExitStack() as stack:
        started = []
        for files, ports, tls in (
            ({name: built(lab, name) for name in leaves}, [KEYED_PORT, KEYLESS_PORT], True),
            ({name: keyed[name] for name in tops}, [KEYED_PORT], False),
            ({name: built(lab, name) for name in tops}, [KEYLESS_PORT], True),
            ({".": keyed["."]}, [KEYED_PORT], False),
            ({".": built(lab, ".")}, [KEYLESS_PORT], True),
        ):
            addresses = sorted({address for name in files for address in _addresses(name)})
            listen = {"dns": _endpoints(addresses, ports), "tls": _endpoints(addresses, [TLS_PORT] if tls else [])}
            held = [keys[operator] for operator in {operators[name] for name in files}]
            process = stack.enter_context(server(lab, sotto, listen, files, held, lab.load_core))
            started.append((process, addresses[0], next(iter(files)), ports[0]))
        for process, address, name, port in started:
            await_answer(process, address, name, port)
        yield


def _leaves() -> list[str]:
    """The load zones, and the providers' zones that name their servers."""
    sites = {_parent(question.name) for question in zones.host_questions(range(1))}
    return sorted(sites | {_parent(host) for site in sites for host in zones.hierarchy()[site].ns})


def _parent(name: str) -> str:
    return name.partition(".")[2] or "."


def _addresses(name: str) -> list[str]:
    return [address for host in zones.hierarchy()[name].ns.values() for address in host.addresses]


def _operator(name: str) -> str:
    """Zones that share servers share a key, which goes by the servers' first address."""
    return _addresses(name)[0]


def _endpoints(addresses: list[str], ports: list[int]) -> list[str]:
    return [f"[{a}]:{port}" if ":" in a else f"{a}:{port}" for a in addresses for port in ports]


def _publish(lab: Lab, sotto: str, folder: Path, keys: dict[str, Key], tops: list[str]) -> dict[str, Path]:
    """Adds each zone's key to its parent, and signs the parents again. The root holds its own."""
    added: dict[str, list[str]] = {name: [] for name in [*tops, "."]}
    for name, key in keys.items():
        added[_parent(name)].append(key.record(name))
    files = {}
    for name, records in added.items():
        signers = [path.with_suffix("") for path in (lab.data / "keys").glob(f"K{name}+*.key")]
        if not signers:  # a key counts only if it is signed
            signers = [folder / run(sotto, "keygen", "dnssec", "--ksk", name, cwd=folder).strip()]
            added["."] += run(sotto, "ds", f"{signers[0]}.key").splitlines()
        source = folder / built(lab, name).name
        source.write_text(built(lab, name).read_text() + "\n".join(records) + "\n")
        files[name] = source.with_suffix(".signed")
        run(sotto, "sign", "--origin", name, *(f"--key={key}" for key in signers), "-o", files[name], source)
    return files
