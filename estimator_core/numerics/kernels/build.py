"""Compiles the C source once for each precision and each width of register.

The package's build runs this file alone, so it uses only the standard library.
"""

import hashlib
import importlib.util
import os
import platform
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

_HERE = Path(__file__).parent
_FLAGS = "-O2", "-std=gnu11", "-shared", "-fPIC", "-fvisibility=hidden", "-ffp-contract=fast", "-s"
_TYPES = {4: "float", 8: "double"}
_WIDER = {32: ("-mavx2", "-mfma"), 64: ("-mavx512f", "-mavx512dq", "-mfma")}
_MACHINE = platform.machine().lower()
NARROWEST = 16
REGISTERS = {NARROWEST: ()} | (_WIDER if _MACHINE in ("x86_64", "amd64") else {})


@cache
def folder() -> Path:
    """Its name changes with the source, so that a stale build is never loaded."""
    files = [*sorted(_HERE.glob("c/*.[ch]")), Path(__file__)]
    digest = hashlib.sha256(b"".join(each.read_bytes() for each in files)).hexdigest()
    return _HERE / "built" / f"{sys.platform}-{_MACHINE}-{digest[:12]}"


def library_name(real_bytes: int, register_bytes: int) -> str:
    return f"{_TYPES[real_bytes]}_{register_bytes}{'.dll' if os.name == 'nt' else '.so'}"


def system_compiler() -> list[str] | None:
    """The one that CC names, or else `cc`. On a Mac without Xcode's tools that is only a stub."""
    command = shlex.split(os.environ.get("CC") or "cc")
    try:
        subprocess.run([*command, "--version"], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return command


def _compiler() -> list[str]:
    if found := system_compiler():
        return found
    if importlib.util.find_spec("ziglang"):  # a Clang, which the package's build asks for
        return [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"]
    raise ImportError(
        "CoFAR's kernels are not compiled, and there is no C compiler. "
        "Install the package with pip, which brings one."
    )


def _compile(command: list[str], real_bytes: int, register_bytes: int, into: Path) -> None:
    types = f"-DREAL={_TYPES[real_bytes]}", f"-DWHOLE=int{8 * real_bytes}_t"
    defined = *types, f"-DLANES={register_bytes // real_bytes}"
    sources = map(str, sorted(_HERE.glob("c/*.c")))
    output = str(into / library_name(real_bytes, register_bytes))
    whole = [*command, *_FLAGS, *REGISTERS[register_bytes], *defined, *sources, "-o", output]
    done = subprocess.run(whole, capture_output=True, text=True, check=False)
    if done.returncode:
        raise ImportError(f"{command[0]} could not compile CoFAR's kernels:\n{done.stderr}")


def built() -> Path:
    """The folder of libraries. Installing makes it, and so does the first use of a bare clone."""
    if folder().exists():
        return folder()
    command = _compiler()
    folder().parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder().parent) as scratch, ThreadPoolExecutor() as pool:
        (fresh := Path(scratch) / "libraries").mkdir()
        each = [(real, register) for real in _TYPES for register in REGISTERS]
        for job in [pool.submit(_compile, command, *sizes, fresh) for sizes in each]:
            job.result()
        try:
            fresh.rename(folder())
        except OSError:
            if not folder().exists():  # or else another process was first
                raise
    return folder()
