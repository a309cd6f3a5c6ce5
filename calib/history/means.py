"""Moved to `edged.ingest.means`, since `edged check` needs it too."""

from edged.ingest.means import scatter

__all__ = ["scatter"]
