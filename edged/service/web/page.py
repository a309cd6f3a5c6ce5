"""The live page, put together from its files."""

import hashlib
from base64 import b64encode
from importlib.resources import files

_PARTS = ("dom", "words", "chart", "parts", "buttons")
_SCREENS = ("now", "streams", "incident", "history", "fleet")


class Page:
    def __init__(self, *, may_be_framed: bool) -> None:
        """A site that frames a page with buttons could trick an operator into pressing them."""
        html, style = _read("page.html"), _read("page.css")
        script = "".join(_read(f"{name}.js") for name in (*_PARTS, *_SCREENS, "page"))
        html = html.replace("<style></style>", f"<style>{style}</style>")
        html = html.replace("<script></script>", f"<script>{script}</script>")
        self._before, self._after = html.encode().split(b"{{data}}")
        self.digest = _digest(html)
        """A page that has stayed open through an upgrade knows by this to load itself again."""
        # Only this script and style may run, and the script cannot turn text into markup.
        self.policy = (
            f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
            "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
            "require-trusted-types-for 'script'"
        ) + ("" if may_be_framed else "; frame-ancestors 'self'")

    def render(self, data: bytes) -> bytes:
        """Return the page with its first data in it, where no name can end the element."""
        return self._before + data.replace(b"<", b"\\u003c") + self._after


def _read(name: str) -> str:
    """Without its indentation, which is a tenth of it."""
    text = files(__package__).joinpath("static", name).read_text("utf-8")
    return "".join(line.lstrip(" ") for line in text.splitlines(keepends=True))


def _digest(source: str) -> str:
    return f"'sha256-{b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
