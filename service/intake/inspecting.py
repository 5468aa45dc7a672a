"""Looks at an uploaded file without making a job of it. It runs isolated."""

from cofar_io.errors import InputError
from cofar_io.readers import inspection
from cofar_io.readers.common.layout import Layout
from cofar_io.readers.common.variables import Reading

from .schemas import InspectRequest
from .staging import Submission


def inspect(submission: Submission) -> inspection.Inspection:
    layout = submission.parse(InspectRequest).layout or Layout()
    if set(submission.files) != {"received"}:
        raise InputError("received: expected a file under this field, and no other")
    try:
        return inspection.inspect(
            Reading(submission.files["received"], layout, submission.limits, submission.scratch)
        )
    except InputError as error:
        raise type(error)(f"received: {error}") from error
