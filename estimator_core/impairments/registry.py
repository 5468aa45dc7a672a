"""Every impairment that is learned, in the order in which a result describes them."""

from typing import TYPE_CHECKING, Literal

from . import blanking, bursts, colour, cut_echoes, distortion, imbalance, jamming, replica, tones
from .base import Impairment

IMPAIRMENTS: tuple[Impairment, ...] = (
    tones.Tones(),
    blanking.Blanking(),
    bursts.Bursts(),
    jamming.Jammer(),
    replica.ImperfectWaveform(),
    imbalance.Imbalance(),
    distortion.Distortion(),  # after those that its envelope is measured without
    cut_echoes.CutEchoes(),
    colour.Colour(),
)

# What `ignore` may name. Clipping and gaps need no search, since they show in the samples.
# "band" keeps real samples at their own rate.
if TYPE_CHECKING:
    Mechanism = str
else:
    Mechanism = Literal[
        (*(each.name for each in IMPAIRMENTS), "clipping", "missing", "band", "all")
    ]


def applies(mechanism: str, signal: str) -> bool:
    return all(signal in each.signals for each in IMPAIRMENTS if each.name == mechanism)
