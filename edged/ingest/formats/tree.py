"""Finds the numbers in a nested document and names them by their paths.

A device sends the same shape again and again. So the naming is done once for each shape, and a
message costs one pass to lay its fields in a row and one call to pick the numbers from it.
"""

from collections.abc import Callable, Sequence
from itertools import compress, count, repeat
from math import hypot
from operator import itemgetter
from typing import Any, NamedTuple

from edged.ingest import quality
from edged.ingest.formats.channel import ENTRY_BYTES, Channel
from edged.ingest.formats.json_text import too_deep
from edged.ingest.formats.marks import HINT, are_bad, named_after
from edged.ingest.formats.paths import BRANCHES, Field, Node, detach, walk, whole_stem
from edged.ingest.formats.values import is_label, judge
from edged.ingest.names import Either, item_ids
from edged.ingest.readings import LARGEST_VALUE, Readings

_Pick = Callable[[list[Any]], Sequence[Any]]

_NUMBERS = frozenset({float, int, bool})
_MOST_SHAPES = 16
_REST = "/"
"""As an `id_key`, stands for what is left of a document without its items."""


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
    marks: dict[tuple[int, str], list[str]]
    """The streams that each quality mark speaks for."""


def read(
    channel: Channel, node: Node, time: float | None, stem: str | Either = "", id_key: str = ""
) -> list[Readings]:
    """Return the good numbers in a document, named `stem/path`.

    The stem is the topic unless given. A key may be an `Either`. With an `id_key`, the node is one
    item of a document's list.
    """
    rules = channel.rules
    shape: list[Any] = [stem, id_key]
    fields: list[Any] = []
    _lay_out(node, shape, fields, rules.limits.max_depth)
    key = tuple(shape)
    plan: _Plan | None = channel.memory.get(key)
    is_crowded = plan is None and len(channel.memory) > _MOST_SHAPES
    if is_crowded and not (stem or id_key) and _is_plain(channel, node, fields):
        # A device that sends only what has changed may never repeat a shape.
        return channel.collect(zip(node, fields, repeat(time)))
    if (
        is_crowded
        and not id_key
        and (items := list(detach(node, whole_stem(channel, stem), top=True)))
    ):
        # Nor may one that lists its sensors in any order, but each item does.
        parts = [read(channel, item, time, its_stem, its_key) for item, its_stem, its_key in items]
        return _merged([read(channel, node, time, stem, _REST), *parts], time)
    if plan is None or (
        (labels := plan.labels(fields)) != plan.usual_labels and not all(map(is_label, labels))
    ):
        plan = _make_plan(channel, key, node, fields, plan)
    names, numbers, _, _, refused, has_numbers, marks = plan
    for reason, name in refused:
        rules.drop(reason, name)
    values = numbers(fields)
    if marks and (bad := _marked_bad(channel, marks, fields)):
        good = {name: value for name, value in zip(names, values, strict=True) if name not in bad}
        return _keep_good(channel, tuple(good), tuple(good.values()), time)
    if not names:
        if not (has_numbers or id_key):
            rules.drop("no_value", f"{channel.topic}: it holds no number")
        return []
    try:
        if hypot(*values) < LARGEST_VALUE:  # checks every type and size in one call
            return [Readings(names, tuple(map(float, values)), time)]
    except (TypeError, OverflowError):
        pass
    return _keep_good(channel, names, values, time)


def _merged(parts: list[list[Readings]], time: float | None) -> list[Readings]:
    batch = [readings for part in parts for readings in part]
    good = {name: value for one in batch for name, value in zip(one.names, one.values, strict=True)}
    return [Readings(tuple(good), tuple(good.values()), time)] if good else []


def _marked_bad(
    channel: Channel, marks: dict[tuple[int, str], list[str]], fields: list[Any]
) -> dict[str, None]:
    """Count and return the streams whose marks are bad."""
    verdicts = are_bad(channel.rules, [(name, fields[place]) for place, name in marks])
    spoken_for = compress(marks.values(), verdicts)
    bad = dict.fromkeys(name for names in spoken_for for name in names or [channel.topic])
    for name in bad:
        channel.rules.drop("bad_quality", name)
    return bad


def _is_plain(channel: Channel, node: Node, fields: list[Any]) -> bool:
    """Say whether a document is just numbers, each named by its key."""
    if not (isinstance(node, dict) and node) or "value" in node or "" in node:
        return False
    if not (_NUMBERS.issuperset(map(type, fields)) and set(map(type, node)) == {str}):
        return False
    if HINT.search("".join(node)) and any(named_after(key, node) for key in node):
        return False
    return node.keys() <= channel.memory.keys() or not any(map(quality.kind_of, node))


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
    if not BRANCHES.isdisjoint(map(type, children)):
        if depth_left == 1:
            raise too_deep()
        if type(node) is list:
            shape.append(item_ids(node))
        for place, child in enumerate(children, first):
            if type(child) in BRANCHES:
                shape.append(place)
                _lay_out(child, shape, fields, depth_left - 1)


def _make_plan(
    channel: Channel, key: tuple[Any, ...], node: Node, fields: list[Any], earlier: _Plan | None
) -> _Plan:
    stem, id_key = key[:2]
    root = Field(whole_stem(channel, stem), node, False, ())
    obey = not channel.rules.source.quality_field
    is_item = id_key not in ("", _REST)
    found = walk(node, root, count(), obey=obey, top=not is_item, id_key=id_key if is_item else "")
    # A field that was once a number stays one, so that text in its place is counted.
    were_numbers = frozenset(earlier.names if earlier else ())
    places: dict[str, int] = {}
    labels: list[int] = []
    refused: list[tuple[str, str]] = []
    marks: dict[tuple[int, str], list[str]] = {}
    has_numbers = False
    size = len(repr(key))
    for place, (whole, field, aside, its_marks) in enumerate(found):
        size += ENTRY_BYTES + len(whole.own)
        spoken_for = [marks.setdefault(mark, []) for mark in its_marks]
        if type(field) in BRANCHES:
            continue
        name = channel.rules.name(whole, aside=aside)
        if is_label(field) and whole != root.whole and name not in were_numbers:
            if name is not None:
                labels.append(place)
                size += len(str(field))
            continue
        has_numbers = True
        if name == "":
            refused.append(("bad_name", ascii(whole.own[:200])))
        elif name in places:
            refused.append(("ambiguous", name))
        elif name is not None:
            places[name] = place
            for names in spoken_for:
                names.append(name)
    numbers, text = _picker(list(places.values())), _picker(labels)
    plan = _Plan(tuple(places), numbers, text, text(fields), tuple(refused), has_numbers, marks)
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
