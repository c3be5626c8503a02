"""Puts fastrv's machine code in a wheel.

FASTRV_BUILD is "native" for the level of this machine's CPU, which is the default; "all" for every level of
the platform; or "none". Without the code, fastrv compiles each kernel when it is first used.
"""

import contextlib
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_FOLDER = "fastrv/_machine_code"
_CHOICES = "native", "all", "none"


def _choice():
    if (choice := os.environ.get("FASTRV_BUILD") or "native") not in _CHOICES:
        raise ValueError(f"FASTRV_BUILD must be one of {', '.join(_CHOICES)}, got {choice!r}")
    return choice


def _say(message):
    """pip hides the output of a build that succeeds, so this goes to the terminal too."""
    print(message, file=sys.stderr)
    if not sys.stderr.isatty():
        with contextlib.suppress(OSError), open("CON" if os.name == "nt" else "/dev/tty", "w") as terminal:
            print(f"\n{message}", file=terminal)


class Hook(BuildHookInterface):
    def dependencies(self):
        needed = ("numba", "numpy", "platformdirs") if _choice() != "none" else ()
        return [each for each in self.metadata.core.dependencies if each.startswith(needed)]

    def initialize(self, version, build_data):
        self._folder = None
        if version == "editable":
            return
        self._folder = Path(tempfile.mkdtemp())
        if _choice() != "none":
            self._compile()
        if any(self._folder.iterdir()):
            build_data.update(pure_python=False, infer_tag=True)
        source = runpy.run_path(str(Path(self.root, "fastrv/_backend/loading/source_hash.py")))
        (self._folder / source["STAMP"]).write_text(source["hash_of_source"]())
        build_data["force_include"][str(self._folder)] = _FOLDER

    def _compile(self):
        command = [sys.executable, "-B", "-m", "fastrv._shipping.build", str(self._folder)]
        paths = os.pathsep.join(filter(None, [self.root, os.environ.get("PYTHONPATH")]))
        done = subprocess.run(
            command + ["--all-levels"] * (_choice() == "all"),
            cwd=self.root,
            env=os.environ | {"PYTHONPATH": paths},
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            check=False,
        )
        sys.stderr.write(done.stderr)
        if done.returncode == 0:
            return
        cause = (done.stderr.strip() or f"status {done.returncode}").splitlines()[-1]
        if _choice() == "all":
            raise RuntimeError(f"fastrv's machine code could not be built: {cause}")
        for pack in self._folder.iterdir():
            pack.unlink()
        _say(f"fastrv is installed without machine code, and will compile as it goes: {cause}")

    def finalize(self, version, build_data, artifact_path):
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
