"""The `[fleet]` table."""

from typing import Annotated

from pydantic import Field

from edged.incidents.events import Priority
from edged.service.fields import Seconds, Table

FLEET = "fleet"
"""In topics and the journal it stands where a monitor's name does."""


class FleetSettings(Table):
    quiet_after: Annotated[Seconds, Field(ge=1)] = 30.0
    priority: Priority = "normal"
    commands: bool = False
