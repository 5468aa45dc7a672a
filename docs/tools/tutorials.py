"""`python docs/tools/tutorials.py [FOLDER]` runs each tutorial and writes its page and plots."""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]


def _parts(script: Path, folder: Path) -> Iterator[str]:
    names: dict[str, Any] = {"__name__": "__main__"}
    for kind, cell in re.findall(
        r"^# %%( \[markdown\])?\n(.*?)(?=^# %%|\Z)", script.read_text(), re.S | re.M
    ):
        if kind:
            yield re.sub(r"^# ?", "", cell.strip(), flags=re.M)
            continue
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(cell, script, "exec"), names)
        yield f"```python\n{cell.strip()}\n```"
        if text := printed.getvalue().rstrip():
            yield f"```text\n{text}\n```"
        for plot in sorted(Path().glob("*.png")):
            shutil.move(plot, folder / plot.name)
            yield f"![The plot that this block saves]({plot.name})"
    yield f"This page is the script `{script.relative_to(ROOT)}`, with its output."


def write(script: Path, folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        page = "\n\n".join(_parts(script, folder))
    (folder / f"{script.stem}.md").write_text(f"{page}\n")


if __name__ == "__main__":
    pages = Path(sys.argv[1]).resolve() if sys.argv[1:] else ROOT / "docs" / "tutorials"
    for path in sorted((ROOT / "examples" / "tutorials").glob("*.py")):
        write(path, pages)
