"""The text of the configuration. What a broker has said goes only into quoted values."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from edged.ingest.formats.sparkplug import HOW_TO_INSTALL
from edged.service.config import UNDER_SYSTEMD, Config
from edged.service.init.broker import PASSWORD_VARIABLE, written_keys
from edged.service.init.choice import Chosen
from edged.service.init.shares import Share
from edged.service.init.toml_text import line, lines, remarked

Monitors = Sequence[tuple[Share, Mapping[str, str]]]
"""Each with the units of its streams, by pattern."""


def config_text(
    config: Config, folder: Path, http_port: int, sources: Sequence[Chosen], monitors: Monitors
) -> str:
    parts = [_gateway(config, folder, http_port)]
    others = [f"{start}*" for share, _ in monitors for start in share.starts]
    for number, (share, units) in enumerate(monitors, 1):
        parts.append(_monitor("plant" if number == 1 else f"plant-{number}", explain=number == 1))
        parts += (_source(one, share, others) for one in sources if _may_feed(one, share))
        parts += map(_unit, units.items())
    return "\n".join(text for part in parts for text in (*part, "")).rstrip() + "\n"


def _gateway(config: Config, folder: Path, http_port: int) -> Iterator[str]:
    yield "# Written by `edged init`. Edit it as you like, and try it with `edged check`."
    yield line("name", config.name, "this gateway, in topics and notices")
    if folder.absolute().is_relative_to("/etc"):  # where the systemd unit cannot write
        yield line("state_dir", str(UNDER_SYSTEMD), "keeps what is learnt over a restart")
    else:
        yield line("state_dir", "state", "keeps what is learnt; under systemd, remove this line")
    yield from ("", "[mqtt]", *lines(written_keys(config.mqtt, folder)))
    if config.mqtt.password is not None:
        yield remarked('# password_file = "mqtt-password"', f"in place of {PASSWORD_VARIABLE}")
    yield from ("", remarked("[http]", "the page"))
    yield line("host", "127.0.0.1", 'this machine only; "0.0.0.0" opens it to your network')
    yield line("port", http_port)
    yield remarked('# password_file = "page-password"', "one line; turns the page's buttons on")
    yield ""
    yield remarked("# [[notify]]", "tells your phone; needs pip install 'edged[notify]'")
    yield '# url = "ntfys://example.org/plant"'


def _monitor(name: str, *, explain: bool) -> Iterator[str]:
    yield from ("[[monitor]]", line("name", name))
    yield line("false_alarm_every", "7d", "on average, for all its streams together" * explain)
    if explain:
        yield remarked('# period = "1min"', "how often to look; default: as most streams report")
        yield remarked("# commands = true", "obey `edged send`, and anyone else on the broker")


def _source(source: Chosen, share: Share, others: list[str]) -> Iterator[str]:
    said = [remarked("[[monitor.source]]", ", ".join(source.labels)), line("topic", source.topic)]
    if source.format != "auto":
        said.append(line("format", source.format))
    if share.starts:
        said.append(line("include", [f"{start}*" for start in share.starts]))
    if exclude := [*source.exclude, *([] if share.starts else others)]:
        said.append(line("exclude", exclude))
    if not source.usable:
        yield f"# {HOW_TO_INSTALL}"
        yield from (f"# {text}" for text in "\n".join(said).split("\n"))
        return
    yield from said
    if source.format == "sparkplug":
        yield remarked("# request_rebirth = true", "ask nodes for their names, by an NCMD to them")


def _unit(table: tuple[str, str]) -> Iterator[str]:
    yield from ("[[monitor.stream]]", line("match", table[0]), line("unit", table[1]))


def _may_feed(source: Chosen, share: Share) -> bool:
    """A stream's name begins as its topic does, less any blanks."""
    root = source.topic.partition("/")[0]
    if not share.starts or root in ("+", "#") or not root.isalnum():
        return True
    return any(root.startswith(start) or start.startswith(root) for start in share.starts)
