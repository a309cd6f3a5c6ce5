"""How much one message may ask of the decoder."""

from pydantic import BaseModel, ConfigDict, Field

LONGEST_NAME = 1024


class Limits(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    max_payload_bytes: int = Field(default=1_048_576, ge=1)
    max_depth: int = Field(default=16, ge=1, le=100)
    max_values: int = Field(default=20_000, ge=1)
    """Fields in one message, whether or not they are numbers."""
