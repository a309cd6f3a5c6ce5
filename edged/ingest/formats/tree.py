"""Finds the numbers in a nested document and names them by their paths.

A device sends the same shape again and again. So the naming is done once for each shape, and a
message costs one pass to lay its fields in a row and one call to pick the numbers from it.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import repeat
from math import hypot
from operator import itemgetter
from typing import Any, NamedTuple

from edged.ingest.formats.channel import ENTRY_BYTES, Channel
from edged.ingest.formats.json_text import too_deep
from edged.ingest.formats.values import is_label, judge
from edged.ingest.limits import LONGEST_NAME
from edged.ingest.readings import LARGEST_VALUE, Readings

Node = dict[Any, Any] | list[Any]
_Pick = Callable[[list[Any]], Sequence[Any]]

_BRANCHES = frozenset({dict, list})
_NUMBERS = frozenset({float, int, bool})
_MOST_SHAPES = 16


class _Plan(NamedTuple):
    """What to do with the row of fields of one shape."""

    names: tuple[str, ...]
    numbers: _Pick
    labels: _Pick
    """The fields that have only ever been text."""
    usual_labels: Sequence[Any]
    refused: tuple[tuple[str, str], ...]
    """The reason and the name, for each number that cannot have a stream."""
    has_numbers: bool
    """Whether or not they are wanted."""


def read(channel: Channel, node: Node, time: float | None, stem: str = "") -> list[Readings]:
    """Return the numbers in a document, named `stem/path`. The stem is the topic unless given."""
    rules = channel.rules
    shape: list[Any] = [stem]
    fields: list[Any] = []
    _lay_out(node, shape, fields, rules.limits.max_depth)
    key = tuple(shape)
    plan: _Plan | None = channel.memory.get(key)
    if plan is None and len(channel.memory) > _MOST_SHAPES and not stem and _is_plain(node, fields):
        # A device that sends only what has changed may never repeat a shape.
        return channel.collect(zip(node, fields, repeat(time)))
    if plan is None or (
        (labels := plan.labels(fields)) != plan.usual_labels and not all(map(is_label, labels))
    ):
        plan = _make_plan(channel, key, node, fields, plan)
    names, numbers, _, _, refused, has_numbers = plan
    for reason, name in refused:
        rules.drop(reason, name)
    if not names:
        if not has_numbers:
            rules.drop("no_value", f"{channel.topic}: it holds no number")
        return []
    values = numbers(fields)
    try:
        if hypot(*values) < LARGEST_VALUE:  # checks every type and size in one call
            return [Readings(names, tuple(map(float, values)), time)]
    except (TypeError, OverflowError):
        pass
    return _keep_good(channel, names, values, time)


def _is_plain(node: Node, fields: list[Any]) -> bool:
    """Say whether a document is just numbers, each named by its key."""
    if not (isinstance(node, dict) and node) or "value" in node or "" in node:
        return False
    return _NUMBERS.issuperset(map(type, fields)) and set(map(type, node)) == {str}


def _lay_out(node: Node, shape: list[Any], fields: list[Any], depth_left: int) -> None:
    """Put every field in a row, and into `shape` whatever decides their paths."""
    first = len(fields)
    if type(node) is dict:
        shape.append(tuple(node))
        children: Any = node.values()
    else:
        shape.append(len(node))
        children = node
    fields += children
    if not _BRANCHES.isdisjoint(map(type, children)):
        if depth_left == 1:
            raise too_deep()
        for place, child in enumerate(children, first):
            if type(child) in _BRANCHES:
                shape.append(place)
                _lay_out(child, shape, fields, depth_left - 1)


def _paths(node: Node, stem: str, *, top: bool) -> Iterator[tuple[str, Any]]:
    """Yield each field with its whole name, in the order of `_lay_out`."""
    stem = stem[: LONGEST_NAME + 1]  # too long already, and not worth copying for each field
    named = [
        (stem if top and key == "value" else f"{stem}/{_word(key)}", child)
        for key, child in (node.items() if isinstance(node, dict) else enumerate(node))
    ]
    yield from named
    for whole, child in named:
        if type(child) in _BRANCHES:
            yield from _paths(child, whole, top=False)


def _word(key: object) -> object:
    """Some MessagePack libraries write keys as bytes."""
    return key.decode(errors="replace") if isinstance(key, bytes) else key


def _make_plan(
    channel: Channel, key: tuple[Any, ...], node: Node, fields: list[Any], earlier: _Plan | None
) -> _Plan:
    stem = key[0] or channel.topic
    # A field that was once a number stays one, so that text in its place is counted.
    were_numbers = frozenset(earlier.names if earlier else ())
    places: dict[str, int] = {}
    labels: list[int] = []
    refused: list[tuple[str, str]] = []
    has_numbers = False
    size = len(repr(key))
    for place, (whole, field) in enumerate(_paths(node, stem, top=True)):
        size += ENTRY_BYTES + len(whole)
        if type(field) in _BRANCHES:
            continue
        name = channel.rules.name(whole)
        if is_label(field) and whole != stem and name not in were_numbers:
            if name is not None:
                labels.append(place)
                size += len(str(field))
            continue
        has_numbers = True
        if name == "":
            refused.append(("bad_name", ascii(whole[:200])))
        elif name in places:
            refused.append(("ambiguous", name))
        elif name is not None:
            places[name] = place
    numbers, text = _picker(list(places.values())), _picker(labels)
    plan = _Plan(tuple(places), numbers, text, text(fields), tuple(refused), has_numbers)
    channel.remember(key, plan, size)
    return plan


def _picker(places: list[int]) -> _Pick:
    first = places[0] if places else 0
    if places == list(range(first, first + len(places))):
        return itemgetter(slice(first, first + len(places)))
    return itemgetter(*places)


def _keep_good(
    channel: Channel, names: tuple[str, ...], values: Sequence[Any], time: float | None
) -> list[Readings]:
    good = {}
    for name, value in zip(names, values, strict=True):
        if type(value) is not float or not -LARGEST_VALUE < value < LARGEST_VALUE:
            value = judge(value)
            if isinstance(value, str):
                channel.rules.drop(value, name)
                continue
        good[name] = value
    return [Readings(tuple(good), tuple(good.values()), time)] if good else []
