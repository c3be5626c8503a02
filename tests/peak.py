"""A process's own peak memory, on Linux. `ru_maxrss` starts at the peak of the process that started it."""

import re
from pathlib import Path


def peak_megabytes():
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
