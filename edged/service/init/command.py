"""Check the options, listen, write, and say what to type next. It publishes nothing."""

import shlex
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from edged.errors import InputError, RunError
from edged.ingest.topics import check_filter, without_covered
from edged.service.config import Config, parse_config
from edged.service.http_settings import Http
from edged.service.init.broker import PASSWORD_VARIABLE, settings
from edged.service.init.draft import Draft
from edged.service.init.output import check_output, write_output
from edged.service.init.scout import Scout
from edged.service.init.toml_text import Value
from edged.service.mqtt.connection import Connection, tool_id
from edged.service.mqtt.subscriptions import FIX
from edged.service.signals import Signals
from edged.service.web.server import listen
from edged.text import list_names
from edged.units import counted, describe_duration

_USUAL_S = 20.0
_UNITS_CONFIG = Path("/etc/edged/config.toml")
_LAST_CALL_S = 0.25  # for what is on its way
_PORTS_TRIED = 20
_HOW_TO_SET = (
    "For init, [mqtt] is set by --host, --port, --username, --password-file or --mqtt KEY=VALUE."
)


def init(
    keys: Mapping[str, Value],
    topics: Sequence[str],
    duration_s: float | None,
    output: Path,
    config_option: Sequence[str],
    *,
    force: bool,
) -> None:
    """`keys` are those of `[mqtt]`. `config_option` tells `edged run` where the output is."""
    try:
        filters = without_covered(map(check_filter, topics))
    except ValueError as error:
        raise InputError(f"--topic: {error}") from None
    check_output(output, force=force)
    config = settings(keys)
    scout = Scout(filters, config.limits)
    listened_s, remarks = _listen(config, scout, duration_s or _USUAL_S)
    draft, port = Draft(scout, listened_s), _free_port()
    try:
        text = draft.text(config, output.parent, port)
        page = (parse_config(text, output).http or Http()).link()
        write_output(output, text, force=force)  # first, in case nobody reads on
    finally:
        said = f"Heard {counted(scout.received, 'message')} in {describe_duration(listened_s)}."
        print(said, *remarks, *draft.findings(), "", sep="\n", flush=True)
    print(*draft.advice(), sep="\n")
    if config.mqtt.password is not None:
        print(
            f"The password is not in the file. Keep {PASSWORD_VARIABLE} set, or see [mqtt] there."
        )
    if port != Http().port:
        print(f"Port {Http().port} is taken, so the page has another.")
    print(f"\nWrote {output}, for {counted(len(draft.watched), 'stream')} so far.")
    print(f"The page will be at {page} once you start watching:")
    is_the_units = output.absolute() == _UNITS_CONFIG
    start = ["systemctl", "restart", "edged"] if is_the_units else ["edged", "run", *config_option]
    print(f"\n  {shlex.join(start)}")


def _listen(config: Config, scout: Scout, duration_s: float) -> tuple[float, list[str]]:
    """Return how long it has listened, and what went wrong meanwhile."""
    mqtt = config.mqtt
    with ExitStack() as stack:
        try:
            connection = stack.enter_context(Connection(mqtt, tool_id("init", mqtt), scout.filters))
        except RunError as error:
            raise RunError(f"{error}.\n       {_HOW_TO_SET}") from None
        session = connection.session
        assert session
        if refused := list(session.subscriptions.refused):
            raise RunError(
                f"the broker refuses the subscription to {list_names(refused)}; name what this "
                f"user may read, as in --topic 'plant/#', or {FIX}"
            )
        signals, began = Signals(), time.monotonic()
        signals.wake = connection.wake
        listening = f"Listening for {describe_duration(duration_s)}, or until Ctrl-C."
        print(f"Connected to {mqtt.address}. {listening}", flush=True)
        end = began + duration_s
        while (left := end - time.monotonic()) > 0:
            scout.take(connection.receive(left), time.monotonic(), time.time())
            if signals.stop or scout.full:
                end = min(end, time.monotonic() + _LAST_CALL_S)
        lost = [] if connection.session is session else [session.ended]
        remarks = [
            f"The broker was lost meanwhile ({why}), so some may be missing." for why in lost
        ]
        return time.monotonic() - began, remarks


def _free_port() -> int:
    usual = Http()
    for port in range(usual.port, usual.port + _PORTS_TRIED):
        with suppress(InputError), listen(usual.host, port):
            return port
    with listen(usual.host, 0) as any_free:
        return int(any_free.getsockname()[1])
