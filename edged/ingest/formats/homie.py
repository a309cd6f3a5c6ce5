"""The properties of a Homie device, without its attributes and orders."""

import re

from edged.ingest.formats import bare
from edged.ingest.formats.channel import Format

FORMAT = Format(
    bare.read,
    takes_bare=True,
    usual_topics=re.compile(r"^homie/"),
    idle_topics=re.compile(r"/\$|/set$"),
)
