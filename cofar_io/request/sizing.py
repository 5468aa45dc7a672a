"""Refuses work that is too large, from its dimensions alone."""

from dataclasses import dataclass

from estimator_core.blocks.plan import largest_block
from estimator_core.options import Options

from ..errors import check_limit
from ..limits import Limits

_COMPLEX_BYTES = 16
_CHANNEL_COPIES, _RECORD_COPIES = 4, 3  # alive at an estimate's peak
_MAP_COPIES = 16  # of the channel
_PROFILES = 2  # the variances and the matched filter's power take the room of so many pulses
_MOST_VALUES = {"noise_autocorrelation": 256, "receiver_filter": 1024}


def _check(limits: Limits, field: str, what: str, amount: float, setting: str) -> None:
    check_limit(field, what, amount, getattr(limits, setting), setting)


def check_waveforms(transmitters: int, length: float, limits: Limits) -> None:
    _check(limits, "waveforms", "transmitters", transmitters, "max_transmitters")
    _check(limits, "waveforms", "samples", length, "max_waveform_samples")


def check_filter_length(field: str, length: int) -> None:
    """Applying these filters costs their length times the size of the data."""
    if length > _MOST_VALUES.get(field, length):
        raise ValueError(f"{field}: expected at most {_MOST_VALUES[field]} values; got {length}")


@dataclass(frozen=True)
class Dimensions:
    transmitters: int
    length: int
    receivers: int
    pulses: int
    samples: int

    def memory_bytes(self, probes: int = 0) -> int:
        """The arrays that grow with the scene. A factorisation adds at most its own budget."""
        bins = self.transmitters * (self.samples + self.length)
        record = _CHANNEL_COPIES * bins + _RECORD_COPIES * self.samples
        correlations = 4 * self.transmitters**2 * self.length
        return _COMPLEX_BYTES * ((self.receivers * self.pulses + probes) * record + correlations)

    def estimate_bytes(self, options: Options, *, irregular: bool = False) -> int:
        """A long recording needs itself, its result twice, and one block's workspace."""
        whole = self.receivers, self.pulses, self.samples
        shape = largest_block(whole, self.length, options, irregular=irregular)
        block = Dimensions(self.transmitters, self.length, *shape)
        needed = block.memory_bytes(options["probes"] if options["solver"] == "cg" else 0)
        if options["false_alarm_rate"] or options["pulse_model"] == "angle_doppler" or irregular:
            needed += block.map_bytes()
        if shape == whole:
            return needed
        bins = self.transmitters * (self.samples + self.length)
        values = self.pulses * self.samples + 2 * (self.pulses + _PROFILES) * bins
        return needed + _COMPLEX_BYTES // 2 * self.receivers * values

    def map_bytes(self) -> int:
        """A map's cells and Doppler filters."""
        size, bins = self.transmitters * self.receivers * self.pulses, self.samples + self.length
        return _COMPLEX_BYTES * size * bins * _MAP_COPIES

    def filter_bytes(self, targets: int) -> int:
        return 2 * targets * _COMPLEX_BYTES * self.receivers * self.pulses * self.samples

    def check(self, field: str, limits: Limits, memory_bytes: int) -> None:
        _check(limits, field, "receivers", self.receivers, "max_receivers")
        _check(limits, field, "pulses", self.pulses, "max_pulses")
        _check(limits, field, "samples in a record", self.samples, "max_record_samples")
        _check(
            limits, field, "bytes of job memory, estimated", memory_bytes, "max_job_memory_bytes"
        )
