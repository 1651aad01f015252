"""What the benchmarks share: data, timing and R peers.

Run one from the project's root, for example ``python -m benchmarks.selection``.
"""

import os
import shutil
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

DATA = Path(os.environ.get("SKZI_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def load(name: str) -> pd.DataFrame:
    """Read a published data set from the folder named by SKZI_DATA."""
    path = DATA / f"{name}.csv"
    if not path.exists():
        raise SystemExit(f"{path.name} not found: set SKZI_DATA to the folder that holds it.")
    return pd.read_csv(path, engine="pyarrow")


def best_time(run: Callable[[], object], repeats: int = 3, warm: bool = True) -> float:
    """Least CPU time of `run` on one thread; other load disturbs it less than wall time."""
    times = []
    with threadpool_limits(1):
        if warm:
            run()
        for _ in range(repeats):
            start = time.process_time()
            run()
            times.append(time.process_time() - start)
    return min(times)


def run_r(package: str, code: str) -> str | None:
    """Output of R code with `package` loaded, or None (and a line saying so) if it is absent."""
    load_it = f"suppressMessages(library({package}))"
    if not shutil.which("Rscript") or (
        subprocess.run(["Rscript", "-e", load_it], capture_output=True).returncode
    ):
        print(f"peer absent: R package {package}")
        return None
    env = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = ["Rscript", "-e", f"{load_it}; {code}"]
    return subprocess.run(command, capture_output=True, text=True, check=True, env=env).stdout
