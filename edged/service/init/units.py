"""The units that messages state, and a few `[[monitor.stream]]` tables that give them."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from edged.patterns import any_of

_MOST_TABLES, _MOST_TRIED, _LONGEST_UNIT, _DEEPEST = 10, 100, 16, 4
_SPELLINGS = {"Cel": "°C", "degC": "°C", "degF": "°F", "%RH": "%"}
_TASMOTA_ENERGY = {"Voltage": "V", "Current": "A", "Frequency": "Hz"}
_TASMOTA_ENERGY |= dict.fromkeys(("Power", "ImportPower", "ExportPower"), "W")
_TEMPLATE = re.compile(r"\{\{\s*(?:value|value_json((?:\.\w+|\['[^']+'\])+))\s*\}\}")


def stated(topic: str, payload: bytes, document: Any) -> Iterator[tuple[str, str]]:
    """Yield names with their units. Some may be of no stream. `document` is the payload's JSON."""
    for name, unit in _candidates(topic, payload, document):
        if isinstance(unit, str) and 0 < len(unit) <= _LONGEST_UNIT and unit.isprintable():
            yield name, _SPELLINGS.get(unit, unit)


def tables(names: Collection[str], units: Mapping[str, str]) -> dict[str, str]:
    """Return patterns and units, for the most streams first. None gives a stream a wrong one."""
    alike = defaultdict(list)
    for name in sorted(names):
        if name in units:
            first, last = name.partition("/")[0], name.rpartition("/")[2]
            alike[f"{first}/*/{last}" if name.count("/") > 1 else name, units[name]].append(name)
    found: dict[str, str] = {}
    for (wide, unit), group in sorted(alike.items(), key=lambda one: -len(one[1]))[:_MOST_TRIED]:
        for patterns in ([wide] if len(group) > 1 else [], group[:_MOST_TABLES]):
            matched = list(filter(any_of(patterns).match, names))
            if matched and all(units.get(name) == unit for name in matched):
                found |= dict.fromkeys(patterns[: _MOST_TABLES - len(found)], unit)
                break
    return found


def _candidates(topic: str, payload: bytes, document: Any) -> Iterator[tuple[str, object]]:
    if topic.endswith("/$unit"):
        yield topic.removesuffix("/$unit"), payload[:100].decode(errors="replace")
    elif isinstance(document, list):
        yield from (_zigbee if topic.endswith("/bridge/devices") else _senml)(topic, document)
    elif isinstance(document, dict) and topic.endswith("/config"):
        yield from _home_assistant(document)
    elif isinstance(document, dict):
        yield topic, document.get("unit", document.get("units"))
        scale = document.get("TempUnit")
        tasmota = {"Pressure": document.get("PressureUnit")}
        tasmota |= dict.fromkeys(("Temperature", "DewPoint"), scale in ("C", "F") and f"°{scale}")
        yield from _beside_values(topic, document, tasmota, _DEEPEST)
        if topic.endswith("/SENSOR") and "ENERGY" in document:  # fixed, and so never stated
            yield from ((f"{topic}/ENERGY/{key}", unit) for key, unit in _TASMOTA_ENERGY.items())


def _beside_values(
    stem: str, node: dict[str, Any], by_key: dict[str, object], depth_left: int
) -> Iterator[tuple[str, object]]:
    for key, child in node.items():
        name = f"{stem}/{key}"
        if isinstance(child, dict) and depth_left:
            yield from _beside_values(name, child, by_key, depth_left - 1)
        else:
            yield name, node.get("unit", node.get("units")) if key == "value" else by_key.get(key)


def _home_assistant(config: dict[str, Any]) -> Iterator[tuple[str, object]]:
    topic = config.get("state_topic", config.get("stat_t"))
    template = config.get("value_template", config.get("val_tpl", "{{ value }}"))
    # A template that does more than pick a field may convert it.
    if isinstance(topic, str) and (found := _TEMPLATE.fullmatch(str(template))):
        path = map("".join, re.findall(r"\.(\w+)|\['([^']+)'\]", found[1] or ""))
        name = "/".join([topic.replace("~", str(config.get("~", "~")), 1), *path])
        yield name, config.get("unit_of_measurement", config.get("unit_of_meas"))


def _zigbee(topic: str, devices: list[Any]) -> Iterator[tuple[str, object]]:
    for device in _objects(devices):
        stem = f"{topic.removesuffix('/bridge/devices')}/{device.get('friendly_name')}"
        for definition in _objects([device.get("definition")]):
            for field in _objects(definition.get("exposes")):
                yield f"{stem}/{field.get('property')}", field.get("unit")


def _senml(topic: str, records: list[Any]) -> Iterator[tuple[str, object]]:
    name, unit = "", None
    for record in _objects(records):
        name, unit = record.get("bn", name), record.get("bu", unit)
        yield f"{topic}/{name}{record.get('n', '')}", record.get("u", unit)


def _objects(items: object) -> list[dict[str, Any]]:
    return [one for one in items if isinstance(one, dict)] if isinstance(items, list) else []
