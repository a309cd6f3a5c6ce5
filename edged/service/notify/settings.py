"""The `[[notify]]` table."""

import math
from typing import Annotated, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from edged.incidents.events import Priority
from edged.service.fields import SecondsOrNever, SecretFile, Table


class Notify(Table):
    url: SecretStr | None = None
    url_file: SecretFile | None = None
    priority: Priority = "normal"
    remind_every: Annotated[SecondsOrNever, Field(ge=1)] = math.inf

    @field_validator("url_file", mode="before")
    @classmethod
    def _is_no_address(cls, value: object) -> object:
        if "://" in str(value):  # an error about a file would show its name
            raise ValueError("expected the name of a file; an address goes in url")
        return value

    @model_validator(mode="after")
    def _has_one_address(self) -> Self:
        if (self.url is None) == (self.url_file is None):
            raise ValueError('give either url = "ntfys://example.org/plant" or url_file')
        return self
