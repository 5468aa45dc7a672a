import re

import pytest

from cofar_io.spelling import Flags, Keys, Keywords
from service.replies.spellings import LABELS, PAGE
from service.routes.pages import STATIC
from tests.jobs import TINY, WAIT

ADVICE = 'Try window="causal" or noise_per_receiver=True in this window, or give noise_span.'


@pytest.mark.parametrize(
    ("spelling", "expected"),
    [
        (Keywords(), ADVICE),
        (
            Flags(),
            "Try --window causal or --noise-per-receiver in this window, or give --noise-span.",
        ),
        (
            Keys(),
            'Try "window": "causal" or "noise_per_receiver": true in this window, '
            "or give noise_span.",
        ),
        (
            PAGE,
            'Try Window set to "causal" or "noise_per_receiver": true (in More options) in '
            "this window, or give Noise span.",
        ),
    ],
)
def test_each_reader_gets_their_own_spelling(spelling, expected):
    assert spelling(ADVICE) == spelling(Keys()(ADVICE)) == expected


def test_the_users_own_names_stay():
    message = (
        "sample_rate_hz: the file's 'noise_span' in a/noise_samples.npy; send a layout "
        + '{"a": 1}'
    )
    assert Flags()(message) == message.replace("sample_rate_hz", "--sample-rate").replace(
        "layout", "--layout"
    )


def test_the_labels_are_the_pages():
    labels = re.findall(r"<label>(.*?) <", (STATIC / "index.html").read_text())
    assert {*LABELS.values(), "More options (JSON)"} <= set(labels)


def test_the_service_spells_keys_and_the_pages_controls(http):
    job = http.post("/v1/jobs", json=TINY | {"max_iterations": 1}, headers=WAIT).json()
    assert '"max_iterations": 1' in job["summary"]["warnings"][0]
    assert '"max_iterations": 1' in http.get(job["links"]["result"]).json()["warnings"][0]
    assert "(in More options)" in http.get(job["links"]["report"]).text
    chirp = TINY | {"waveforms": [{"type": "lfm", "bandwidth_hz": 1, "duration_s": 1}]}
    for headers, name in (({}, "sample_rate_hz"), ({"Cofar-Reader": "page"}, "Sample rate (Hz)")):
        assert http.post("/v1/jobs", json=chirp, headers=headers).json()["detail"].startswith(name)
