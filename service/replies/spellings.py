"""How options are spelt for each of the service's readers."""

from fastapi import Request

from cofar_io.spelling import Controls, Keys, Spelling

KEYS = Keys()
# The labels in static/index.html.
LABELS = {
    "received": "Recording",
    "waveforms": "Waveforms",
    "waveforms.bandwidth_hz": "Chirp bandwidth (Hz)",
    "waveforms.duration_s": "Chirp duration (s)",
    "waveforms.start_frequency_hz": "Chirp start (Hz)",
    "noise_samples": "Noise samples",
    "label": "Label",
    "sample_rate_hz": "Sample rate (Hz)",
    "prf_hz": "PRF (Hz)",
    "carrier_hz": "Carrier (Hz)",
    "record_start_s": "Record start (s)",
    "propagation_speed_m_s": "Propagation speed (m/s)",
    "receiver_spacing": "Receiver spacing (wavelengths)",
    "false_alarm_rate": "False alarm rate",
    "noise_span": "Noise span",
    "method": "Method",
    "window": "Window",
}
PAGE = Controls(LABELS, other="More options")


def of(request: Request) -> Spelling:
    return PAGE if request.headers.get("cofar-reader") == "page" else KEYS
