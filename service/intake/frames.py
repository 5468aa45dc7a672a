"""A channel's settings, and the bare frames that are sent under them."""

import base64
import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
from zlib_ng import zlib_ng

from cofar_io.errors import InputError, check_limit
from cofar_io.readers.common.variables import Upload
from cofar_io.readers.formats import json_text
from cofar_io.request import bare
from cofar_io.request.preparation import Files
from cofar_io.request.schema import Description, EstimateRequest
from cofar_io.strict import validated
from worker.store.setups import MOST_OWNER_BYTES, Design, Setup

from . import staging
from .staging import Staged, Submission

_OF_ONE_FRAME = ("received", "warm_start", "frame_time_s")


def _request(given: dict[str, Any], name: str, frame_time_s: float | None = None) -> Description:
    """A frame's reply holds no filters, so by default none are made."""
    own = {"channel": name, "frame_time_s": frame_time_s}
    request = validated(EstimateRequest, {"filters": "none"} | given | own)
    return request.model_copy(update={"layout": bare.layout_of(request["layout"])})


def setup(submission: Submission, name: str) -> Setup:
    """They are tried on a frame of noise, so that a fault shows now and not at the first frame."""
    described, limits = submission.description, submission.limits
    given = json_text.read(described, limits, "request") if described else {}
    if validated(EstimateRequest, given)["channel"] not in (None, name):
        raise InputError("channel: expected the name in the path, or none")
    for key in _OF_ONE_FRAME:
        if given.get(key) is not None or key in submission.files:
            raise InputError(f"{key}: it belongs to one frame; leave it out of the settings")
    if sum(file.size for each in submission.files.values() for file in each) > MOST_OWNER_BYTES:
        raise InputError(f"body: expected settings of at most {MOST_OWNER_BYTES:,} bytes")
    files = {
        field: [[file.name, base64.b64encode(file.head(file.size)).decode()] for file in each]
        for field, each in submission.files.items()
    }
    request = _request(given, name)
    if size := bare.frame_bytes(request["layout"]):
        check_limit("layout", "bytes in a frame", size, limits.max_upload_bytes, "max_upload_bytes")
        # Bytes in this span are ordinary numbers in every sample type and byte order.
        noise = np.random.default_rng(0).integers(0x3F, 0x42, size, np.uint8)
        trial = Upload(submission.scratch / "trial", "", bytearray(noise.data), is_bare=True)
        staging.checked(
            replace(submission, files=submission.files | {"received": [trial]}), request
        )
    return Setup(given, files, size)


def with_files(submission: Submission, setup: Setup, design: Design | None) -> Submission:
    """Those of the settings, but for waveforms that a design has replaced."""
    files: Files = {}
    for field in setup.files.keys() - ({"waveforms"} if design else set()):
        for index, (name, encoded) in enumerate(setup.files[field]):
            (path := submission.scratch / f"{field}-{index}").write_bytes(base64.b64decode(encoded))
            files.setdefault(field, []).append(Upload(path, name))
    return replace(submission, files=files | submission.files)


def frame(
    submission: Submission, name: str, setup: Setup, design: Design | None, time_s: float | None
) -> Staged:
    request = _request(setup.request, name, time_s)
    (body,), arrays = submission.files["received"], {}
    bare.check_length(request["layout"], body.size)
    if design:
        request = request.model_copy(update={"waveforms": None, "waveforms_layout": None})
        arrays["waveforms"] = np.array(design.real) + 1j * np.array(design.imag)
    staged = staging.checked(replace(submission, keyed=False), request, arrays)
    if not submission.keyed:
        return staged
    # Without the waveforms, which the first try's reply may have changed since.
    checksum = zlib_ng.crc32(body.content or body.head(body.size))
    meaning = repr((name, setup.revision, time_s, body.size, checksum))
    return replace(staged, fingerprint=hashlib.sha256(meaning.encode()).hexdigest())
