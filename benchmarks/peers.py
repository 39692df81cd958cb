"""General solvers to compare with. `make bench` sets up the peers' environment."""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
PYTHON = HERE.parent / ".venv-peers" / "bin" / "python"
PEERS = ("HiGHS", "CP-SAT")


def least_energy(peer, pool, size, max_time_s, cap_s):
    """The peer's seconds and its optimum, or `cap_s` and None if it has not proved one by then."""
    allowed = (pool.times_s <= max_time_s) & (pool.sizes <= size // pool.unit)
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        starts = np.concatenate(([0], np.cumsum(allowed)))[pool.starts]
        np.savez(
            file.name, starts=starts, counts=pool.counts, sizes=pool.sizes[allowed], energies=pool.energies_j[allowed]
        )
        command = [PYTHON, HERE / "peer_worker.py", peer, file.name, str(size // pool.unit), str(cap_s)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as worker:
            worker.stdout.readline()
            try:
                worker.wait(cap_s + 1)  # presolve can overrun the peer's own time limit by minutes
            except subprocess.TimeoutExpired:
                worker.kill()
                return cap_s, None
            result = json.loads(worker.stdout.read())
    if result["energy_j"] is None and result["seconds"] < 0.9 * cap_s:
        raise RuntimeError(f"{peer} gave up after {result['seconds']:.2f} s")
    return result["seconds"], result["energy_j"]
