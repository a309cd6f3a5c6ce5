"""What a valid configuration may do that its author did not mean."""

from edged.service.config import Config
from edged.service.log import log

_NEED_RESTART = ("name", "state_dir", "jit")


def log_caveats(config: Config, first: Config) -> None:
    """`first` is the one that the daemon was started with."""
    for key in _NEED_RESTART:
        if getattr(config, key) != getattr(first, key):
            log.warning("this change needs a restart", key=key)
    if not (config.monitors or config.fleet):
        log.warning("nothing is watched", fix="add a [[monitor]] to the configuration")
    if config.mqtt.tls and not config.mqtt.tls_verify:
        log.warning("the broker's certificate is not verified, as tls_verify = false")
    if not first.state_dir and any(monitor.learns for monitor in config.monitors):
        log.warning(
            "what is learnt is kept in memory, and a restart forgets it",
            fix="set state_dir in the configuration",
        )
