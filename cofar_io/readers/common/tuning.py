"""The carrier of a recording that states one for each run of its samples."""

from collections.abc import Sequence
from typing import Any

from .variables import Contents


def note_carriers(contents: Contents, starts: Sequence[int], carriers: Sequence[Any]) -> None:
    """A run that states none keeps the one before it. 0 marks a recording at baseband."""
    runs = zip(starts, carriers, strict=True)
    tuned = [(start, float(hz)) for start, hz in runs if isinstance(hz, int | float)]
    if retuned := [(start, hz) for start, hz in tuned if hz != tuned[0][1]]:
        contents.stated.pop("carrier_hz", None)
        contents.warnings.append(
            f"The receiver was retuned from {tuned[0][1]:,.0f} Hz to {retuned[0][1]:,.0f} Hz at "
            f"sample {retuned[0][0]:,}, so the scene's phases change there. Keep the samples of "
            "one tuning."
        )
    elif tuned and tuned[0][1]:
        contents.stated["carrier_hz"] = tuned[0][1]
