"""Mistakes in the configuration, each with its place, its cause and its fix.

A value is never quoted from here, because it could be a password.
"""

import re
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

Place = tuple[int | str, ...]

_MOST_SHOWN = 10
_HEADER = re.compile(r"\s*\[(\[?)\s*([\w.-]+)\s*\]")
_KEY = re.compile(r"""\s*["']?([\w-]+)["']?\s*[=.]""")


def explain(
    error: ValidationError, model: type[BaseModel], path: Path, text: str, overrides: dict[str, Any]
) -> str:
    tables, lines = dict(_tables(model)), _lines(text)
    found = error.errors(include_input=False)
    said = []
    for one in found:
        place = one["loc"]
        if any(other["loc"][: len(place)] == place != other["loc"] for other in found):
            continue  # a list looks empty when its entries are wrong
        if _is_overridden(place, overrides):
            where = f"the variable EDGED_{'__'.join(map(str, place)).upper()}"
        else:
            starts = (place[:end] for end in range(len(place), 0, -1))
            line = next((f":{lines[start]}" for start in starts if start in lines), "")
            where = f"{path}{line}: {_spell(place)}"
        said.append(f"{where}: {_cause(one, tables)}")
    return "\n       ".join(said[:_MOST_SHOWN])


def explain_syntax(error: Exception, text: str) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    if re.search("[\u00a0\u200b\u2018-\u201e]", line):
        fix = "type the line again, as it has a curly quote or an invisible kind of space"
    elif "\\" in line:
        fix = "put text with backslashes in single quotes"
    else:
        fix = 'a line is a [table] or a key and its value, with text in quotes: host = "gw1"'
    return f"not valid TOML: {error}; {fix}"


def _cause(error: ErrorDetails, tables: dict[Place, list[str]]) -> str:
    kind, keys = error["type"], _keys(error["loc"])
    if kind == "extra_forbidden":
        return f"unknown key; {_suggest(keys, tables)}"
    if kind in ("missing", "too_short") and keys in tables:
        return f"missing; add a {_header(keys)} table"
    if kind == "missing":
        return f"missing; add a line {keys[-1]} = ..."
    if kind == "tuple_type" and keys in tables:
        return f"there can be several, so write it with double brackets: {_header(keys)}"
    if kind == "tuple_type" and keys[-1] == "invalid":
        return "expected a list; write it as [85, -127]"
    if kind == "tuple_type":
        return 'expected a list; write it as ["one", "another"]'
    if kind in ("model_type", "dict_type"):
        return f"expected a table; write {_header(keys)} above its keys"
    if kind in ("string_type", "path_type"):
        return "expected text; put it in quotes"
    if kind.startswith("bool_"):
        return "expected true or false"
    if kind == "string_pattern_mismatch":
        return "it has characters that are not allowed here; see docs/configuration.md"
    return re.sub(r"^Value error, |^(Input|String) ", "", error["msg"])


def _suggest(keys: Place, tables: dict[Place, list[str]]) -> str:
    here, key = tables.get(keys[:-1], []), str(keys[-1])
    homes = [table for table, known in tables.items() if key in known]
    homes.sort(key=lambda table: table[:1] != keys[:1])  # the nearest first
    if homes and not get_close_matches(key.lower(), here, 1, 0.85):
        home = f"under {_header(homes[0])}" if homes[0] else "at the top, before any table"
        return f"move it {home}"
    if close := get_close_matches(key.lower(), here, 1):
        return f"did you mean {close[0]!r}?"
    return f"remove it, or use one of {', '.join(here)}"


def _tables(model: type[BaseModel], place: Place = ()) -> Iterator[tuple[Place, list[str]]]:
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    yield place, list(fields)
    for key, field in fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and not get_args(kind) and issubclass(kind, BaseModel):
                yield from _tables(kind, (*place, key))


def _lines(text: str) -> dict[Place, int]:
    """Find the line of each table and key that is written in the usual way."""
    lines: dict[Place, int] = {}
    latest: dict[Place, int] = {}
    table: Place = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.match(line):
            *parents, last = header[2].split(".")
            table = ()
            for part in parents:
                table += (part,)
                table += (latest[table],) if table in latest else ()
            table += (last,)
            lines.setdefault(table, number)
            if header[1]:
                latest[table] = latest.get(table, -1) + 1
                table += (latest[table],)
                lines[table] = number
        elif key := _KEY.match(line):
            lines.setdefault((*table, key[1]), number)
    return lines


def _is_overridden(place: Place, overrides: Any) -> bool:
    for part in place:
        if not isinstance(overrides, dict) or part not in overrides:
            return False
        overrides = overrides[part]
    return not isinstance(overrides, dict)


def _keys(place: Place) -> Place:
    return tuple(part for part in place if isinstance(part, str))


def _header(keys: Place) -> str:
    several = keys[0] in ("monitor", "notify") and keys[-1] != "rename"
    return f"[[{_spell(keys)}]]" if several else f"[{_spell(keys)}]"


def _spell(place: Place) -> str:
    """Return `monitor[2].clock`, counting from 1."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place)
    return "".join(letter for letter in "".join(parts)[1:] if letter.isprintable())
