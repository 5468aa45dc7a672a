"""Describes request bodies, which FastAPI cannot see because the routes stream them."""

import json
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from cofar_io.request.preparation import FILE_FIELDS
from cofar_io.request.schema import EstimateRequest

from ..intake import schemas
from . import views
from .problems import Problem, Responses

_REFERENCE = "#/components/schemas/{model}"
_BARKER = {"type": "samples", "real": [1, 1, 1, -1, -1, 1, -1]}
_CHIRP = {"type": "lfm", "bandwidth_hz": 1e6, "duration_s": 4e-6}
_ECHO = [0.01, -0.02, 0.01, 0.99, 1.02, 1.0, -1.01, -0.98, 1.01, -0.99, 0.02, -0.01, 0.0, 0.01]
_CHIRP_ECHO = {
    "real": [0.01, -0.01, 1.01, 0.7, -0.99, 0.72, 0.01, -0.02, 0.0, 0.01],
    "imag": [-0.01, 0.02, 0.0, 0.71, 0.01, 0.7, -0.01, 0.0, 0.02, -0.01],
}
_TARGET = {"delay": 1, "doppler": 0.25}

_EXAMPLES: dict[type[BaseModel], dict[str, dict[str, Any]]] = {
    EstimateRequest: {
        "A Barker code's echo at delay 3": {"received": {"real": _ECHO}, "waveforms": [_BARKER]},
        "A chirp's echo at delay 2, on a channel": {
            "received": _CHIRP_ECHO,
            "sample_rate_hz": 1e6,
            "waveforms": [_CHIRP],
            "method": "cofbl",
            "channel": "sector-7",
        },
    },
    schemas.BoundRequest: {
        "Two scatterers": {
            "waveforms": [_BARKER],
            "prior_variance": [0, 1, 0, 0, 0.5, 0],
            "noise_variance": 0.01,
            "pulses": 16,
        }
    },
    schemas.FilterRequest: {"A moving target": {"target": _TARGET}},
    schemas.WaveformRequest: {"Constant modulus": {"target": _TARGET, "constant_modulus": True}},
}
_ANSWERS = (
    Problem,
    schemas.InspectRequest,
    views.Detections,
    views.EstimateResult,
    views.FrameEvent,
    views.FrameReply,
    views.TrackTable,
    views.BoundResult,
    views.FilterResult,
    views.WaveformResult,
)


_BYTES = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
BARE_BODY = {"requestBody": {"required": True, "content": _BYTES}}
_EVENT = {
    "type": "object",
    "properties": {
        "event": {"enum": ["frame", "gap"]},
        "id": {"type": "string"},
        "data": {
            "type": "string",
            "contentMediaType": "application/json",
            "contentSchema": {"$ref": _REFERENCE.format(model="FrameEvent")},
        },
    },
}
FRAME_EVENTS: Responses = {
    200: {
        "description": "The data of each event `frame` is a FrameEvent",
        "content": {"text/event-stream": {"itemSchema": _EVENT}},
    }
}


def _as_json(model: str) -> dict[str, Any]:
    return {"application/json": {"schema": {"$ref": _REFERENCE.format(model=model)}}}


FRAME_REPLY: Responses = {200: {"description": "It succeeded", "content": _as_json("FrameReply")}}


def table(model: str) -> Responses:
    """JSON comes first, since a generated client reads every answer as the first kind."""
    return {200: {"description": "The table", "content": _as_json(model) | {"text/csv": {}}}}


def settings_body() -> dict[str, Any]:
    """As JSON alone, since openapi-python-client writes broken code for a choice of bodies here."""
    value = {"waveforms": [_BARKER], "layout": {"format": "ci16_le", "shape": [2, 16, 200]}}
    content = _with_examples(
        EstimateRequest, {"Two receivers, and 16 pulses of 200 samples": value}
    )
    return {"requestBody": {"required": True, "content": content}}


def file_body(request: str, *names: str) -> dict[str, Any]:
    fields = {"request": {"type": "string", "description": request}}
    fields |= {name: {"type": "string", "format": "binary"} for name in names}
    content = {"multipart/form-data": {"schema": {"type": "object", "properties": fields}}}
    return {"requestBody": {"required": True, "content": content}}


def _with_examples(model: type[BaseModel], examples: dict[str, dict[str, Any]]) -> dict[str, Any]:
    content = _as_json(model.__name__)
    content["application/json"]["examples"] = {
        f"example{number}": {"summary": summary, "value": value}
        for number, (summary, value) in enumerate(examples.items(), 1)
    }
    return content


def body(model: type[BaseModel]) -> dict[str, Any]:
    content = _with_examples(model, _EXAMPLES[model])
    if model is EstimateRequest:
        content |= file_body("An EstimateRequest as JSON", *FILE_FIELDS)["requestBody"]["content"]
    return {"requestBody": {"required": True, "content": content}}


def install(app: FastAPI) -> None:
    models = [(model, "validation") for model in (*_EXAMPLES, *_ANSWERS)]
    extra = models_json_schema(models, ref_template=_REFERENCE)[1]["$defs"]  # type: ignore[arg-type]
    known = app.openapi()["components"]["schemas"]  # FastAPI keeps and serves this document
    known.update(extra | known)
    # To users there is one kind of job, and generated clients name their class after this.
    app.openapi().update(json.loads(json.dumps(app.openapi()).replace("JobView", "Job")))


def drop_security(app: FastAPI) -> None:
    """For a service that has no keys."""
    document = app.openapi()
    del document["components"]["securitySchemes"]
    for operations in document["paths"].values():
        for operation in operations.values():
            operation.pop("security", None)
