"""Writing lines of TOML that no text can break out of."""

from collections.abc import Mapping

Value = str | int | float | bool | list[str]

_WIDTH, _COMMENTS_AT = 100, 30


def line(key: str, value: Value, comment: str = "") -> str:
    """Only `value` may be text from outside."""
    text = f"{key} = {_spelled(value)}"
    if isinstance(value, list) and len(text) > _WIDTH:
        rows = [""]
        for item in map(_spelled, value):
            if rows[-1] and len(rows[-1]) + len(item) > _WIDTH - 6:
                rows.append("")
            rows[-1] += f" {item},"
        text = "\n   ".join([f"{key} = [", *rows]) + "\n]"
    return remarked(text, comment)


def lines(keys: Mapping[str, Value]) -> list[str]:
    return [line(key, value) for key, value in keys.items()]


def remarked(text: str, comment: str) -> str:
    return f"{text:{_COMMENTS_AT - 2}}  # {comment}" if comment else text


def _spelled(value: Value) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_spelled, value))}]"
    if isinstance(value, str):
        return f'"{"".join(map(_escaped, value))}"'
    return str(value).lower()


def _escaped(letter: str) -> str:
    if letter in '"\\':
        return "\\" + letter
    if letter.isprintable():
        return letter
    return f"\\u{ord(letter):04X}" if ord(letter) <= 0xFFFF else f"\\U{ord(letter):08X}"
