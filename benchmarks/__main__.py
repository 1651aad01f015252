"""Run every benchmark, each in its own process, and say at the end what was absent."""

import os
import platform
import subprocess
import sys
from importlib.metadata import version

from benchmarks.common import ABSENT

SPEED = (
    "startup reading selection indicator counts two_part tweedie ordinal mixed formulas "
    "association plots cluster main_job responses smooths growth"
)
STUDIES = (
    "validation counts_stress two_part_stress mixed_stress schemes layouts adjusted bootstrap "
    "checks quadrature error_rates inference ordinal_coverage two_part_coverage mixed_coverage "
    "hard_designs responses_validity"
)
NAMES = f"{SPEED} {STUDIES}".split()


def main():
    packages = ("skzi", "scikit-learn", "numpy", "scipy", "numba", "statsmodels")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print(", ".join(f"{name} {version(name)}" for name in packages), flush=True)
    absent, failed = {}, []
    for name in NAMES:
        print(f"\n== {name}", flush=True)
        command = [sys.executable, "-u", "-m", f"benchmarks.{name}"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            for line in process.stdout:
                print(line, end="", flush=True)
                if line.startswith(ABSENT):
                    absent[line.removeprefix(ABSENT).strip()] = None
        if process.returncode:
            failed.append(name)
    print("\nAbsent peers and data:", "; ".join(absent) or "none")
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
