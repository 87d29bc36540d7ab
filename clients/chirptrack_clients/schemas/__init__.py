"""JSON Schemas of the output messages. `python -m chirptrack_clients.schemas FOLDER` writes them from the models."""

from typing import Any

from chirptrack_clients.messages import MODELS


def schema(topic: str) -> dict[str, Any]:
    """The JSON Schema of one topic's messages."""
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **MODELS[topic].model_json_schema()}
