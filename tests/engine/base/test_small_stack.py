"""A Qt task on macOS has half a megabyte of stack, which threaded OpenBLAS can overrun."""

import os
import subprocess
import sys

from checkout import ROOT

SCRIPT = """
import sys, threading
import checkout
import numpy as np

checkout.load()
from gwr_toolbox import engine

rng = np.random.default_rng(0)
coords, x = rng.random((159, 2)), rng.normal(size=(159, 3))
y = np.sin(3 * coords[:, 0]) * x[:, 0] + rng.normal(0, 0.3, 159)

def work():
    threading.stack_size(0)  # the engine's own threads have room
    for fit in (
        engine.fit(coords, x, y, stabilised=True, errors="spatial"),
        engine.fit_multiscale(coords, x, y, bandwidth=80, standardise=True),
        engine.fit_gaussian_process(coords, x, y),
    ):
        engine.save(fit, sys.argv[1])
        fit = engine.load(sys.argv[1])
        fit.summary(), fit.intervals(), fit.predict(coords, x), fit.residual_checks()
    print("finished")

threading.stack_size(512 * 1024)
thread = threading.Thread(target=work)
thread.start()
thread.join()
"""


def test_a_task_with_a_small_stack_can_use_the_engine(tmp_path):
    paths = os.pathsep.join([str(ROOT / "scripts"), os.environ.get("PYTHONPATH", "")])
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2", "PYTHONPATH": paths}
    command = [sys.executable, "-c", SCRIPT, str(tmp_path / "model.gwr")]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (0, "finished"), done.stderr
