"""Start-up time, and memory of generation: python benchmarks/footprint.py

The exit status is 1 if a limit is exceeded.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cases

HELP_SECONDS, GENERATION_MB = 0.5, 2000
BIN = Path(sys.executable).parent


def measure(*command: object) -> tuple[float, float, str]:
    """Seconds, peak resident megabytes and output of a command."""
    began = time.perf_counter()
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed.")
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - began, usage.ru_maxrss * unit / 1e6, output.strip()


def main() -> int:
    within = True
    for name in ("sphgen", "sphlearn", "sphvalidate"):
        seconds = statistics.median(measure(BIN / name, "--help")[0] for _ in range(9))
        within &= seconds < HELP_SECONDS
        print(f"{name} --help: {seconds:.2f} s (limit {HELP_SECONDS})", flush=True)
    for name in cases.names():
        with tempfile.TemporaryDirectory() as folder:
            seconds, peak, _ = measure(BIN / "sphgen", name, "--quick", "--out", folder)
        within &= peak < GENERATION_MB
        print(
            f"sphgen {name} --quick: {seconds:.0f} s, {peak:.0f} MB (limit {GENERATION_MB})",
            flush=True,
        )
    return int(not within)


if __name__ == "__main__":
    sys.exit(main())
