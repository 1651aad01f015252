"""What the benchmarks share: running parts, timing and R peers.

Run one from the project's root, for example ``python -m benchmarks.selection [part ...]``.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.published import MissingData

# How a line that reports a missing peer or data file starts.
ABSENT = "absent: "


def run_parts(*parts: Callable[[], object]) -> None:
    """Run the parts named on the command line, or all; skip one whose data are absent."""
    known = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"Unknown part {min(unknown)!r}: choose from {', '.join(known)}.")
    for name in sys.argv[1:] or known:
        try:
            with threadpool_limits(1):
                table = known[name]()
        except MissingData as error:
            print(f"{ABSENT}{error}")
        else:
            if table is not None:
                print(table.to_string(), end="\n\n", flush=True)


def rate(values) -> str:
    """Mean and standard error of independent replicates, in percent."""
    return f"{100 * np.mean(values):.1f} ± {100 * np.std(values) / np.sqrt(len(values)):.1f}"


def peak_bytes(run: Callable[[], object]) -> int:
    """The most memory that `run` has allocated at one time."""
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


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
        print(f"{ABSENT}R package {package}")
        return None
    env = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = ["Rscript", "-e", f"{load_it}; {code}"]
    return subprocess.run(command, capture_output=True, text=True, check=True, env=env).stdout


def compare_with_glmmtmb(model: str, table, our_seconds: float, our_loglik: float) -> None:
    """Time glmmTMB's fit and errors. `model` holds its arguments, for the columns V1, V2, ..."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.bin"
        table.astype(float).tofile(path)
        output = run_r(
            "glmmTMB",
            f"d <- as.data.frame(matrix(readBin('{path}', 'double', {table.size}), "
            f"ncol = {table.shape[1]}, byrow = TRUE));"
            f"t <- system.time(vcov(m <- glmmTMB({model}, data = d)));"
            "cat(sum(t[1:2]), sprintf('%.8f', logLik(m)))",
        )
    if output:
        seconds, loglik = map(float, output.split())
        gap = loglik - our_loglik
        print(f"  glmmTMB: {seconds:.1f} s, {seconds / our_seconds:.0f}x, loglik {gap:+.1e}")
