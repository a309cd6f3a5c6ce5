"""The local statistics. A module here that has a `STATISTIC` adds one."""

from importlib import import_module
from pkgutil import iter_modules

from edged.detect.local.protocol import LocalStatistic

_MODULES = [import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__)]

LOCAL_KINDS: dict[str, type[LocalStatistic]] = {
    module.STATISTIC.kind: module.STATISTIC for module in _MODULES if hasattr(module, "STATISTIC")
}
