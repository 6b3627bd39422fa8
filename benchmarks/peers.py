"""mgwr and FastGWR on both cores. Each returns its seconds, its AICc and its coefficients."""

import importlib.util
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import CORES, timed
from mgwr.gwr import GWR, MGWR
from mgwr.sel_bw import Sel_BW


def mgwr(coords, x, y, bandwidth=None, gaussian=False, multiscale=False, cores=CORES, **model):
    kernel = {"kernel": "gaussian", "fixed": True} if gaussian else {}
    given = coords, y[:, None], x

    def fit():
        selector = Sel_BW(*given, multi=multiscale, n_jobs=cores, **kernel)
        if multiscale:
            selector.search(multi_bw_min=[2])
            results = MGWR(*given, selector, n_jobs=cores).fit()
        else:
            chosen = bandwidth or selector.search()
            results = GWR(*given, chosen, n_jobs=cores, **kernel, **model).fit()
        return results.aicc, results.params, results.bse

    seconds, (aicc, coefficients, _) = timed(fit)
    return seconds, aicc, coefficients


def fastgwr(coords, x, y, bandwidth=None, gaussian=False, multiscale=False):
    """The time is its own figure, which leaves out starting MPI and Python."""
    script = Path(importlib.util.find_spec("fastgwr").origin).with_name("fastgwr_mpi.py")
    command = ["mpiexec", "-np", str(CORES), *["--allow-run-as-root"] * (os.geteuid() == 0)]
    command += [sys.executable, "-m", "mpi4py", script, "-data", "in.csv", "-out", "out.csv", "-c"]
    command += ["-f" if gaussian else "-a", *["-mgwr"] * multiscale]
    command += ["-bw", str(bandwidth)] if bandwidth else []
    names = ",".join(["u", "v", "y", *(f"x{k}" for k in range(x.shape[1]))])
    with tempfile.TemporaryDirectory() as folder:
        table = np.column_stack([coords, y, x])
        np.savetxt(f"{folder}/in.csv", table, delimiter=",", header=names, comments="")
        one_thread = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(script.parent)}
        # Under mpi4py an error ends every process, instead of leaving one to wait.
        said = subprocess.check_output(command, cwd=folder, env=one_thread, text=True)
        results = np.loadtxt(f"{folder}/out.csv", delimiter=",", skiprows=1)
    seconds, aicc = (
        float(re.findall(rf"^{label}: (\S+)", said, re.MULTILINE)[-1])
        for label in ("Total Time Elapsed", "AICc")
    )
    terms = 1 + x.shape[1]
    return seconds, aicc, results[:, -2 * terms : -terms]
