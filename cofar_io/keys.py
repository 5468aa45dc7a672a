"""What a request may say besides `estimate`'s options. Each key is declared once, as those are."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypedDict

from estimator_core.options import Option

Lane = Literal["loop", "batch"]
Role = Literal["received", "waveforms", "noise_samples"]

LAYOUT_KEYS: dict[Role, str] = {
    "received": "layout",
    "waveforms": "waveforms_layout",
    "noise_samples": "noise_layout",
}


class LayoutKeys(TypedDict, total=False):
    layout: Annotated[Mapping[str, Any] | None, Option(None, "How to read the received samples.")]
    waveforms_layout: Annotated[
        Mapping[str, Any] | None, Option(None, "How to read the waveforms.")
    ]
    noise_layout: Annotated[
        Mapping[str, Any] | None, Option(None, "How to read the noise samples.")
    ]


class JobKeys(TypedDict, total=False):
    channel: Annotated[
        str | None,
        Option(None, "On a service, start from this channel's last estimate.", least=1, most=200),
    ]
    priority: Annotated[
        Lane | None,
        Option(None, "Which workers run it; by default loop for a channel, else batch."),
    ]
    durable: Annotated[
        bool,
        Option(
            True,
            "On a service, false keeps the frame and its result off the disk, where a "
            "crash may lose them.",
        ),
    ]
    newest_first: Annotated[
        bool,
        Option(
            False,
            "On a channel that falls behind, skip the design, and then stale frames that are not "
            "durable.",
        ),
    ]
    label: Annotated[str | None, Option(None, "Names the job and titles its report.", most=200)]
