"""How each resolver is configured and started.

All get one worker, validation, the lab's root and nothing else, a cache that holds every name,
and no query log. Limits on pending queries and on TCP clients are raised to the same level
where the defaults are small.
"""

from __future__ import annotations

import json
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from . import LabError
from .network import DNS_PORT, LISTEN, TLS_PORT, Lab, await_answer
from .system import Argument, Process, find, run, spawn

CACHE_MIB = 512
PENDING = 4096
TCP_CLIENTS = 1000
CONTROL_SOCKET = "control"  # in the folder of sotto's log


@dataclass(frozen=True)
class Setup:
    data: Path
    folder: Path
    validate: bool
    tls: bool
    address: str  # only sotto listens anywhere but on LISTEN
    settings: tuple[str, ...]  # KEY=VALUE, over the lab's own

    def write(self, name: str, text: str) -> Path:
        path = self.folder / name
        path.write_text("".join(line.strip() + "\n" for line in text.strip().splitlines()))
        return path

    @property
    def ds(self) -> list[str]:
        """The trust anchor's key tag, algorithm, digest type and digest."""
        return (self.data / "root.ds").read_text().split()[-4:]


def _sotto(s: Setup) -> list[Argument]:
    listen = {"dns": [f"{s.address}:{DNS_PORT}"]}
    config: dict[str, object] = {
        "listen": listen,
        "access": {"allow": ["127.0.0.0/8"]},
        "resolver": {"root-hints": f"{s.data}/root.hints"},
        "dnssec": {"validate": s.validate, "trust-anchor-files": [f"{s.data}/root.ds"]},
        "cache": {"size": f"{CACHE_MIB}MiB"},
        "control-socket": f"{s.folder}/{CONTROL_SOCKET}",
    }
    if s.tls:
        listen["tls"] = [f"{LISTEN}:{TLS_PORT}"]
        config["tls"] = {"certificate": f"{s.data}/tls.crt", "key": f"{s.data}/tls.key"}
    text = "\n".join(f"{key}: {json.dumps(value)}" for key, value in config.items())
    return ["serve", "-c", s.write("sotto.yaml", text), *(f"--set={setting}" for setting in s.settings)]


def _unbound(s: Setup) -> list[Argument]:
    tls = f"""interface: {LISTEN}@{TLS_PORT}
        tls-service-key: "{s.data}/tls.key"
        tls-service-pem: "{s.data}/tls.crt"
    """
    config = f"""server:
        interface: {LISTEN}@{DNS_PORT}
        username: ""
        chroot: ""
        pidfile: ""
        directory: "{s.folder}"
        use-syslog: no
        verbosity: 0
        num-threads: 1
        root-hints: "{s.data}/root.hints"
        trust-anchor-file: "{s.data}/root.ds"
        module-config: "{'validator iterator' if s.validate else 'iterator'}"
        msg-cache-size: {CACHE_MIB // 2}m
        rrset-cache-size: {CACHE_MIB}m
        key-cache-size: 32m
        neg-cache-size: 32m
        outgoing-range: {2 * PENDING}
        num-queries-per-thread: {PENDING}
        incoming-num-tcp: {TCP_CLIENTS}
        so-rcvbuf: 4m
        {tls if s.tls else ''}
    """
    config += "\n".join(setting.replace("=", ": ", 1) for setting in s.settings)
    return ["-d", "-c", s.write("unbound.conf", config)]


def _kresd(s: Setup) -> list[Argument]:
    tls = f"""net.tls('{s.data}/tls.crt', '{s.data}/tls.key')
        net.listen('{LISTEN}', {TLS_PORT}, {{kind = 'tls'}})
    """
    anchor = f"trust_anchors.add_file('{s.data}/root.ds', true)"
    config = f"""net.listen('{LISTEN}', {DNS_PORT}, {{kind = 'dns'}})
        log_level('err')
        cache.size = {CACHE_MIB} * MB
        modules.load('hints')
        hints.root_file('{s.data}/root.hints')
        modules.unload('hints')
        trust_anchors.remove('.')
        {anchor if s.validate else ''}
        {tls if s.tls else ''}
    """
    return ["-n", "-c", s.write("kresd.conf", config), s.folder]


def _pdns(s: Setup) -> list[Argument]:
    anchors = s.write("anchors.lua", f"clearTA()\naddTA('.', '{' '.join(s.ds)}')")
    config = f"""local-address={LISTEN}:{DNS_PORT}
        query-local-address=0.0.0.0,::
        socket-dir={s.folder}
        daemon=no
        disable-syslog=yes
        loglevel=3
        quiet=yes
        security-poll-suffix=
        threads=1
        pdns-distributes-queries=no
        hint-file={s.data}/root.hints
        lua-config-file={anchors}
        dnssec={'validate' if s.validate else 'off'}
        max-mthreads={PENDING}
        max-tcp-clients={TCP_CLIENTS}
    """
    s.write("recursor.conf", config)
    return [f"--config-dir={s.folder}"]


def _bind(s: Setup) -> list[Argument]:
    *numbers, digest = s.ds
    config = f"""tls lab {{ key-file "{s.data}/tls.key"; cert-file "{s.data}/tls.crt"; }};
        options {{
            directory "{s.folder}";
            pid-file none;
            session-keyfile none;
            listen-on port {DNS_PORT} {{ {LISTEN}; }};
            {f'listen-on port {TLS_PORT} tls lab {{ {LISTEN}; }};' if s.tls else ''}
            listen-on-v6 {{ none; }};
            allow-recursion {{ 127.0.0.0/8; }};
            dnssec-validation {'yes' if s.validate else 'no'};
            minimal-responses yes;
            max-cache-size {CACHE_MIB}m;
            recursive-clients {PENDING};
            tcp-clients {TCP_CLIENTS};
        }};
        controls {{ }};
        logging {{ category default {{ null; }}; }};
        trust-anchors {{ . static-ds {' '.join(numbers)} "{digest}"; }};
        zone "." {{ type hint; file "{s.data}/root.hints"; }};
    """
    return ["-f", "-n", 1, "-L", s.folder / "bind.log", "-c", s.write("named.conf", config)]


@dataclass(frozen=True)
class Kind:
    program: str
    version_argument: str | None
    configure: Callable[[Setup], list[Argument]]
    serves_tls: bool = True
    takes_settings: bool = False


KINDS = {
    "sotto": Kind("sotto", "version", _sotto, takes_settings=True),
    "unbound": Kind("unbound", "-V", _unbound, takes_settings=True),
    "kresd": Kind("kresd", "-V", _kresd),
    "pdns": Kind("pdns_recursor", "--version", _pdns, serves_tls=False),
    "bind": Kind("named", "-v", _bind),
    "echo": Kind("echo", None, lambda _: [LISTEN, DNS_PORT], serves_tls=False),
}


@dataclass(frozen=True)
class Resolver:
    name: str
    binary: str
    version: str
    settings: tuple[str, ...] = ()

    @classmethod
    def locate(cls, lab: Lab, spec: str) -> Resolver:
        """Finds the resolver that NAME or NAME=BINARY stands for."""
        name, _, binary = spec.partition("=")
        if name not in KINDS:
            raise LabError(f"unknown resolver {name}; choose from {', '.join(KINDS)}")
        kind = KINDS[name]
        if kind.version_argument is None:
            return cls(name, find(binary or f"{lab.data}/bin/echo"), Path(binary).name)
        binary = find(binary or kind.program)
        with spawn([binary, kind.version_argument], lab.folder(name) / f"{name}.log") as process:
            process.child.wait(10)
            version = re.search(r"\d+\.\d+\.\d+", process.log.read_text())
        return cls(name, binary, version[0] if version else "")

    @property
    def label(self) -> str:
        return " ".join(filter(None, [self.name, self.version, *self.settings]))

    def having(self, *settings: str) -> Resolver:
        """The same resolver with further KEY=VALUE settings, of which the last for a key wins."""
        if settings and not KINDS[self.name].takes_settings:
            able = " and ".join(name for name, kind in KINDS.items() if kind.takes_settings)
            raise LabError(f"{self.name} takes no --set; {able} do")
        return replace(self, settings=self.settings + settings)

    def control(self, process: Process, *command: str) -> str:
        """Runs `sotto ctl` on a process that start made, and returns its JSON."""
        process.require_alive()
        return run(self.binary, "ctl", "--socket", process.log.with_name(CONTROL_SOCKET), "--json", *command)

    @contextmanager
    def start(self, lab: Lab, validate: bool = True, tls: bool = False, address: str = LISTEN) -> Iterator[Process]:
        """Runs the resolver, with an empty cache, for as long as the block lasts."""
        setup = Setup(lab.data, lab.folder(self.name), validate, tls, address, self.settings)
        command = [self.binary, *KINDS[self.name].configure(setup)]
        env = {} if lab.resolver_core is None else {"GOMAXPROCS": "1"}
        try:
            with spawn(command, setup.folder / f"{self.name}.log", lab.resolver_core, env) as process:
                await_answer(process, address, ".")
                yield process
        finally:
            shutil.rmtree(setup.folder)
