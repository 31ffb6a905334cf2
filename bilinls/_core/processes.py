"""Running one of the package's modules in a second Python process."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any


def start_module(name: str, **streams: Any) -> subprocess.Popen[bytes] | None:
    """None if there is no Python to start: in a frozen or an embedded one, `sys.executable` is the host program."""
    if getattr(sys, "frozen", False) or not Path(sys.executable or "").name.lower().startswith("python"):
        return None
    # The working folder may hold anything beside the data, so it is searched for this package alone.
    paths = [str(entry) for entry in sys.path if entry and str(entry) != os.getcwd()]
    program = (
        "import runpy, sys; sys.path.insert(0, sys.argv[1]); import bilinls; del sys.path[0]; "
        "runpy.run_module(sys.argv[2], run_name='__main__')"
    )
    command = [sys.executable, "-P", "-c", program, str(Path(__file__).parents[2]), name]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"}
    try:
        return subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL, **streams)
    except OSError:
        return None
