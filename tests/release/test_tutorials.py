"""Each tutorial runs, shows what its prose says, and matches its page."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorials")
    subprocess.run([sys.executable, ROOT / "docs/tools/tutorials.py", folder], check=True)
    return folder


def without_output(page):
    return re.sub(r"```text\n.*?```", "", page.read_text(), flags=re.DOTALL)


def printed(page, pattern):
    output = "".join(re.findall(r"```text\n(.*?)```", page.read_text(), re.DOTALL))
    return re.findall(pattern, output)


def test_the_pages_in_the_manual_are_current(pages):
    stored = ROOT / "docs" / "tutorials"
    assert {path.name for path in pages.iterdir()} == {path.name for path in stored.iterdir()}
    for page in pages.glob("*.md"):
        assert without_output(page) == without_output(stored / page.name), "run make tutorials"


def test_they_show_what_they_say(pages):
    ((error, bound),) = printed(pages / "first_estimate.md", r"error (\S+), bound (\S+)")
    assert float(error) == pytest.approx(float(bound), rel=0.1)
    found = printed(pages / "own_recording.md", r"DC offset|A tone|Bursts|Warnings: \(\)")
    assert len(found) == 4
    assert len(printed(pages / "moving_targets.md", r"track \d+:")) == 5
    fixed, designed = printed(pages / "closing_the_loop.md", r"finds +\[.* (\d+)\]")
    (dodging,) = printed(pages / "closing_the_loop.md", r"find (\d+) vehicles")
    assert int(fixed) + 3 < min(int(designed), int(dodging))
    (place,) = printed(pages / "fmcw_and_sweeps.md", r"(\S+) m, (\S+) m/s, (\S+) degrees")
    assert [*map(float, place)] == pytest.approx([5, 1.2, 30], rel=0.05)
    assert len(printed(pages / "following_a_recording.md", r"track \d+ ends")) == 2
    assert printed(pages / "service_for_a_team.md", r"sees (\d)") == ["3", "0"]
