"""The Prometheus metrics. No label holds a stream's name, so the series stay few."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from edged import __version__
from edged.incidents.events import PRIORITIES
from edged.service.health.problems import CAUSES, is_healthy
from edged.service.web.status import Health

if TYPE_CHECKING:
    from edged.service.fleet.row import Row

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_processes = [ProcessCollector(namespace=prefix, registry=None) for prefix in ("", "edged")]


def render(health: Health, now: float) -> bytes:
    return generate_latest(_Scrape(health, now))


class _Scrape(Collector):
    def __init__(self, health: Health, now: float) -> None:
        self._health, self._now = health, now

    def collect(self) -> Iterator[Metric]:
        yield from self._of_daemon()
        yield from self._of_monitors()
        yield self._of_incidents()
        yield from self._of_learning()
        if (fleet := self._health.fleet(self._now)) is not None:
            yield from _of_fleet(fleet)
        for process in _processes:
            yield from process.collect()

    def _of_daemon(self) -> Iterator[Metric]:
        status, problems = self._health.status, self._health.problems(self._now)
        info = Gauge("edged_info", "The daemon's name and version.", labels=["name", "version"])
        info.add_metric([status.name, __version__], 1)
        yield info
        yield Gauge("edged_healthy", "1 while /healthz passes.", is_healthy(problems))
        by_cause = Gauge("edged_problems", "Problems that /healthz lists.", labels=["cause"])
        for cause in CAUSES:
            by_cause.add_metric([cause], sum(one.cause == cause for one in problems))
        yield by_cause
        yield Gauge("edged_broker_connected", "1 while the broker is connected.", status.connected)
        yield Counter("edged_received", "MQTT messages received.", status.received)
        dropped = Counter("edged_dropped", "Messages and readings refused.", labels=["reason"])
        for reason, count in sorted(status.dropped.items()):
            dropped.add_metric([reason], count)
        yield dropped

    def _of_monitors(self) -> Iterator[Metric]:
        views, problems = self._health.status.monitors, self._health.problems(self._now)
        stalls = [one for one in problems if one.cause == "stalled"]
        stalled = [any(one.blinds(v.name) for one in stalls) for v in views]
        for kind, name, about, values in (
            (Gauge, "g", "The global statistic G.", [v.g for v in views]),
            (Gauge, "limit", "The limit h that G must pass for an alarm.", [v.h for v in views]),
            (Gauge, "alarm", "1 while an alarm is open.", [v.alarm for v in views]),
            (Gauge, "paused", "1 while paused.", [v.paused for v in views]),
            (Gauge, "stalled", "1 while steps stall.", stalled),
            (Gauge, "streams", "Streams in the monitor.", [v.size for v in views]),
            (Gauge, "active_streams", "Streams in the last step.", [v.active for v in views]),
            (Gauge, "silent_streams", "Streams gone silent.", [v.silent_count for v in views]),
            (Counter, "steps", "Steps taken.", [v.steps for v in views]),
            (Counter, "alarms", "Alarms raised.", [v.raised for v in views]),
        ):
            family = kind(f"edged_{name}", about, labels=["monitor"])
            for view, value in zip(views, values, strict=True):
                family.add_metric([view.name], value)
            yield family

    def _of_incidents(self) -> Metric:
        family = Gauge("edged_open_incidents", "Incidents open.", labels=["monitor", "priority"])
        for view in self._health.status.monitors:
            priorities = [one["priority"] for one in view.incidents if not one["cleared"]]
            for priority in PRIORITIES:
                family.add_metric([view.name, priority], priorities.count(priority))
        return family

    def _of_learning(self) -> Iterator[Metric]:
        learning = {one.name: one.learning for one in self._health.status.monitors if one.learning}
        for kind, name, about, key in (
            (Gauge, "watched_streams", "Streams that are learnt well enough.", "watched"),
            (Gauge, "model_age_seconds", "Since the last step that was learnt.", "model_age_s"),
            (Counter, "failed_refits", "Refits that left the old model.", "failed_refits"),
        ):
            family = kind(f"edged_{name}", about, labels=["monitor"])
            for monitor, progress in learning.items():
                if progress[key] is not None:
                    family.add_metric([monitor], progress[key])
            if family.samples:
                yield family


def _of_fleet(rows: "Sequence[Row]") -> Iterator[Metric]:
    info = Gauge("edged_gateway_info", "Always 1.", labels=["gateway", "state", "version"])
    for row in rows:
        info.add_metric([row.name, row.state, row.version or ""], 1)
    yield info
    for name, about, values in (
        ("online", "1 while its status comes.", [one.state == "online" for one in rows]),
        ("healthy", "1 while it is online with no problem.", [one.healthy for one in rows]),
        ("open_incidents", "Its open incidents.", [one.open for one in rows]),
        ("silent_streams", "Its silent streams.", [one.silent for one in rows]),
        ("model_age_seconds", "Of its oldest model.", [one.model_age_s for one in rows]),
        ("budget_incidents", "Counted against its budget.", [one.incidents for one in rows]),
        ("budget_allowed", "What its budget allowed meanwhile.", [one.allowed for one in rows]),
    ):
        family = Gauge(f"edged_gateway_{name}", about, labels=["gateway"])
        for row, value in zip(rows, values, strict=True):
            if value is not None:
                family.add_metric([row.name], value)
        yield family
