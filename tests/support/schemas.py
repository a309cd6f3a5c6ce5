"""Check payloads against the published JSON Schemas."""

import json
from functools import cache
from pathlib import Path

from jsonschema import Draft202012Validator

SCHEMAS = Path(__file__).parents[2] / "docs" / "schemas"


def _closed(schema):
    """The schemas leave room for later fields, but today's must all be in them."""
    if "type" in schema and "properties" in schema:
        properties = {key: _closed(one) for key, one in schema["properties"].items()}
        return schema | {"properties": properties, "additionalProperties": False}
    return schema | {"items": _closed(schema["items"])} if "items" in schema else schema


@cache
def validator(kind):
    schema = json.loads((SCHEMAS / f"{kind}.schema.json").read_text())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(_closed(schema))


def check(topic, payload):
    validator(topic.rpartition("/")[2]).validate(payload)
