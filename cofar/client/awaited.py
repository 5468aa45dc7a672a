"""The client for asyncio. A test keeps its signatures equal to the blocking one's."""

from collections.abc import Sequence
from typing import Self, Unpack

from numpy.typing import ArrayLike

from cofar_io.recording import PathLike
from cofar_io.request.arguments import ReceivedLike, WaveformsLike
from estimator_core import Filter, Target, WaveformDesign
from estimator_core.inference.budget import Callback
from estimator_core.numerics.arrays import Array
from estimator_core.options import DEFAULTS, MethodChoice, PulseModel, SolverChoice
from estimator_core.radar.goals import DesignLimits, DesignOptions
from estimator_core.radar.turn import FilterChoice, TargetChoice
from estimator_core.signals.kinds import SignalKind
from estimator_core.signals.windows import Window

from . import operations
from .answers import Job, RemoteResult, Turn
from .operations import JobReference
from .options import Earlier, JobOptions, SubmitOptions
from .transport import DEFAULT_URL, Awaited


class AsyncClient:
    """`Client` for asyncio: the same arguments and methods, each awaited."""

    def __init__(
        self,
        url: str = DEFAULT_URL,
        api_key: str | None = None,
        *,
        timeout_s: float = 330,
        retry_s: float = 30,
    ) -> None:
        self._transport = Awaited(url, api_key, timeout_s, retry_s)

    async def close(self) -> None:
        """Close the connection."""
        await self._transport.http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def estimate(
        self,
        received: ReceivedLike,
        waveforms: WaveformsLike | None = None,
        method: MethodChoice = DEFAULTS["method"],
        group_length: int | None = None,
        solver: SolverChoice = DEFAULTS["solver"],
        window: Window = DEFAULTS["window"],
        pulse_model: PulseModel | None = None,
        noise_variance: ArrayLike | None = None,
        noise_samples: ArrayLike | PathLike | None = None,
        warm_start: Earlier | None = None,
        seed: int = DEFAULTS["seed"],
        callback: Callback | None = None,
        **options: Unpack[JobOptions],
    ) -> RemoteResult:
        """`cofar.estimate`, on the service: (M, K, P) samples and (N, L) waveforms, or their files.

        `callback` gets the latest iteration a few times a second, and the last one.
        """
        keys = {
            "method": method,
            "group_length": group_length,
            "solver": solver,
            "window": window,
            "pulse_model": pulse_model,
            "noise_variance": noise_variance,
            "noise_samples": noise_samples,
            "warm_start": warm_start,
            "seed": seed,
            **options,
        }
        return await self._transport.run(operations.estimate(received, waveforms, keys, callback))

    async def submit(
        self,
        received: ReceivedLike,
        waveforms: WaveformsLike | None = None,
        *,
        warm_start: Earlier | None = None,
        **options: Unpack[SubmitOptions],
    ) -> Job:
        """Queue an estimate and return at once. Takes the arguments of `estimate`."""
        return await self._transport.run(
            operations.submit(received, waveforms, {**options, "warm_start": warm_start})
        )

    async def turn(
        self,
        received: ReceivedLike,
        waveforms: WaveformsLike | None = None,
        *,
        targets: TargetChoice = (),
        filters: FilterChoice = "present",
        design: DesignOptions | None = None,
        estimate: bool = True,
        warm_start: Earlier | None = None,
        **options: Unpack[SubmitOptions],
    ) -> Turn:
        """One turn of a cognitive loop in one round trip. Takes the arguments of `estimate`.

        Args:
            targets: Those to make filters and waveforms for; or "tracks", for where those will be.
            filters: Whether they suit the "present" waveforms or the "next"; or "none".
            design: The keywords of `design_waveform`, which ask for the next waveforms.
            estimate: False leaves the estimate on the service.
        """
        keys = {"targets": targets, "filters": filters, "design": design, "warm_start": warm_start}
        return await self._transport.run(
            operations.turn(received, waveforms, {**options, **keys}, estimate=estimate)
        )

    async def job(self, job: JobReference, wait_s: float = 0) -> Job:
        """A job's present state, after waiting up to `wait_s` seconds for it to end."""
        return await self._transport.run(operations.job(job, wait_s))

    async def wait(
        self, job: JobReference, timeout_s: float | None = None, callback: Callback | None = None
    ) -> Job:
        """The job once it has ended. Past `timeout_s` this raises TimeoutError; the job goes on."""
        return await self._transport.run(operations.wait(job, timeout_s, callback))

    async def result(self, job: JobReference) -> RemoteResult:
        """The result of a job that succeeded; otherwise JobError."""
        return await self._transport.run(operations.result(job))

    async def report(self, job: JobReference) -> str:
        """The job's report, as HTML."""
        return await self._transport.run(operations.report(job))

    async def cancel(self, job: JobReference, *, keep_estimate: bool = False) -> Job:
        """Stop a job. With `keep_estimate`, a running one succeeds with its estimate so far."""
        return await self._transport.run(operations.cancel(job, keep_estimate=keep_estimate))

    async def delete(self, job: JobReference) -> None:
        """Remove a job and its data, if it exists."""
        await self._transport.run(operations.delete(job))

    async def jobs(self, limit: int = 50) -> list[Job]:
        """The newest `limit` jobs."""
        return await self._transport.run(operations.jobs(limit))

    async def channels(self) -> dict[str, Job]:
        """Each channel's latest job by the channel's name, newest first."""
        return await self._transport.run(operations.channels())

    async def channel(self, name: str) -> Job | None:
        """The channel's latest job, or None if it has none."""
        return await self._transport.run(operations.channel(name))

    async def set_channel(
        self,
        name: str,
        waveforms: WaveformsLike | None = None,
        *,
        targets: TargetChoice = (),
        design: DesignOptions | None = None,
        **options: Unpack[SubmitOptions],
    ) -> int | None:
        """Store what a channel's frames share, for `send_frame`. Returns the bytes in a frame.

        It takes the arguments of `turn`. The `layout` gives a frame's sample `format` and `shape`.
        """
        keys = {**options, "targets": targets, "design": design}
        return await self._transport.run(operations.set_channel(name, waveforms, keys))

    async def send_frame(
        self,
        channel: str,
        samples: bytes | Array,
        *,
        frame_time_s: float | None = None,
        sent_with: str | None = None,
    ) -> Turn:
        """One turn from a frame's bare samples, in the type and order that `set_channel` gave.

        Args:
            sent_with: The `job_id` of the turn whose waveforms were sent, or "settings". By default
                they are the latest that were designed.
        """
        return await self._transport.run(
            operations.send_frame(channel, samples, frame_time_s=frame_time_s, sent_with=sent_with)
        )

    async def forget_channel(self, name: str, *, settings: bool = False) -> None:
        """Make the channel's next frame start cold. With `settings`, remove those too."""
        await self._transport.run(operations.forget_channel(name, settings=settings))

    async def bcrb(
        self,
        waveforms: WaveformsLike,
        prior_variance: ArrayLike,
        noise_variance: ArrayLike,
        pulses: int = 1,
        *,
        receivers: int | None = None,
        window: Window = "full",
        pulse_covariance: ArrayLike | None = None,
        noise_autocorrelation: ArrayLike | None = None,
        sample_rate_hz: float | None = None,
        signal: SignalKind | None = None,
    ) -> float:
        """`cofar.bcrb`, on the service. LFM parameters need `sample_rate_hz`."""
        keys = {
            "receivers": receivers,
            "window": window,
            "pulse_covariance": pulse_covariance,
            "noise_autocorrelation": noise_autocorrelation,
            "sample_rate_hz": sample_rate_hz,
        } | ({"signal": signal} if signal else {})
        return await self._transport.run(
            operations.bcrb(waveforms, prior_variance, noise_variance, pulses, keys)
        )

    async def filter(
        self, job: JobReference, target: Target, waveforms: WaveformsLike | None = None
    ) -> Filter:
        """`cofar.mvdr_filter` for a job's result: (M, K, P) weights and their SCNR in dB."""
        return await self._transport.run(operations.receive_filter(job, target, waveforms))

    async def waveform(
        self,
        job: JobReference,
        target: Target | Sequence[Target] = (),
        *,
        constant_modulus: bool = False,
        max_iterations: int = 40,
        **limits: Unpack[DesignLimits],
    ) -> WaveformDesign:
        """`cofar.design_waveform` for a job's result: (N, L) waveforms and their SCNR in dB."""
        keys = {"constant_modulus": constant_modulus, "max_iterations": max_iterations, **limits}
        return await self._transport.run(operations.waveform(job, target, keys))
