"""Compiles the kernels into the wheel, or beside their source for an editable install."""

import runpy
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_ROOT = Path(__file__).parent
_BUILD = runpy.run_path(str(_ROOT / "estimator_core" / "numerics" / "kernels" / "build.py"))


class KernelHook(BuildHookInterface[Any]):
    def dependencies(self) -> list[str]:
        return [] if _BUILD["system_compiler"]() else ["ziglang>=0.14"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        folder = _BUILD["built"]().relative_to(_ROOT)
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data["artifacts"].append(f"/{folder.as_posix()}/")
        build_data.update(pure_python=False, tag=f"py3-none-{platform}")
