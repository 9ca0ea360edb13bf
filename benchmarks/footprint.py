"""Start-up time, memory and scaling: python benchmarks/footprint.py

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

# The second call is timed. The process is new each time, so that its peak memory can be read.
STEPPING = """
import sys, time, cases, sph
name, engine, refinement = sys.argv[1:]
case = cases.get(name).with_dx(cases.get(name).dx / int(refinement))
solver = sph.Solver(case.scheme(), engine=engine)
state = solver.advance(case.lattice(), 30)
began = time.perf_counter()
solver.advance(state, 100)
count = len(state.density)
print(f"{count} particles, {(time.perf_counter() - began) * 1e4 / count:.3f} us per particle-step")
"""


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
    for name, refinements in (("tgv2d", (1, 3, 10)), ("tgv3d", (1, 2, 3))):
        for engine in ("cpu", "jax"):
            for refinement in refinements:
                _, peak, output = measure(sys.executable, "-c", STEPPING, name, engine, refinement)
                print(f"{name}, {engine} engine: {output}, {peak:.0f} MB", flush=True)
    return int(not within)


if __name__ == "__main__":
    sys.exit(main())
