"""What all the fits of one dwell share."""

from dataclasses import dataclass, replace
from functools import cached_property

from ..conditioning import low_pass, occupancy
from ..conditioning.hops import Hops, before_a_fit
from ..conditioning.stopband import guard_stopband
from ..conditioning.whitening import KnownNoise
from ..inputs import Inputs, Live
from ..numerics.arrays import Array, all_zero
from ..options import Options, learns
from ..signals.operator import SignalOperator
from ..signals.steering import Geometry
from ..signals.timing import Timing
from .budget import Budget

SHORTEST_RECORD = 48  # samples; in fewer, a misfit cannot be told from chance


@dataclass(frozen=True, eq=False)
class Task:
    inputs: Inputs
    live: Live
    budget: Budget
    inapplicable: frozenset[str] = frozenset()  # impairments that this signal cannot show
    warm: bool = False
    group_delay: int | None = None  # at which a group begins, if not at the first bin reported

    @cached_property
    def received(self) -> Array:
        """(M, K, P), of the receivers and pulses that hold anything."""
        return self.live.select(self.inputs.received)

    @property
    def options(self) -> Options:
        return self.inputs.options

    @property
    def pulses(self) -> int:
        """In the dwell, with the empty ones."""
        return self.live.shape[1]

    @cached_property
    def timing(self) -> Timing:
        return replace(self.inputs.timing, observed=self.live.pulses)

    @property
    def is_agile(self) -> bool:
        """Whether the waveforms differ from pulse to pulse."""
        return self.inputs.model.is_agile

    @property
    def is_regular(self) -> bool:
        """Whether the pulses are alike and even, so that clutter keeps to its own Dopplers."""
        return self.timing.is_even and not self.is_agile

    def operator(self, waveforms: Array, *, every_delay: bool = False) -> SignalOperator:
        """For `received`. Pulses that differ are taken as given, whatever these `waveforms` are."""
        sent = self.inputs.sent[:, self.live.pulses] if self.is_agile else waveforms
        samples = self.received.shape[2]
        return self.inputs.signal.dwell_operator(sent, samples, every_delay=every_delay)

    @cached_property
    def places(self) -> Array:
        """(N, live receivers) of the virtual array's elements, in wavelengths."""
        whole = Geometry.of(self.options).places(len(self.inputs.waveforms), self.live.shape[0])
        return whole.take(self.live.receivers, 1)

    @cached_property
    def has_empty_band(self) -> bool:
        """Whether a steep filter has left part of the band without even noise."""
        return low_pass.empties_a_band(self.received)

    @cached_property
    def hops(self) -> Hops | None:
        """Interference that hops, as far as it shows before any fit."""
        if not self.learns("hopping"):
            return None
        sent = self.inputs.sent
        each = sent[:, self.live.pulses].swapaxes(0, 1) if self.is_agile else sent[None]
        return before_a_fit(self.received, each)

    @cached_property
    def taken_bands(self) -> KnownNoise | None:
        """The colour that others' steady bands give the noise, whose level is left to the fit.

        A receiver's own passband is left to the search.
        """
        waveforms = self.inputs.model.waveforms
        usable = self.learns("colour") and self.is_regular
        found = usable and occupancy.measured(self.received, waveforms)
        if not found or self.hops or guard_stopband(found, waveforms, self.received).guarded:
            return None
        return KnownNoise(found.whitener.backwards())  # the nearest echoes are the strongest

    @property
    def looks_for_faults(self) -> bool:
        long_enough = self.received.shape[2] >= SHORTEST_RECORD
        return long_enough and self.learns("all") and not all_zero(self.received)

    def learns(self, mechanism: str) -> bool:
        return learns(self.options, mechanism) and mechanism not in self.inapplicable
