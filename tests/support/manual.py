"""The code blocks of the manual, for tests that run them."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def sections(page):
    """Return the blocks under each heading that has any, by their language."""
    found, heading = {}, None
    parts = r"^#+ ([^\n]+)|^```(\w+)\n(.*?)^```"
    text = (DOCS / page).read_text(encoding="utf-8")
    for title, language, block in re.findall(parts, text, re.MULTILINE | re.DOTALL):
        if title:
            heading = title
        else:
            assert language not in found.setdefault(heading, {})
            found[heading][language] = block
    return found
