#!/usr/bin/env python3
"""A two-dimensional FFT of a square matrix, split by rows: the second application of the paper.

The workload size is the order of the matrix. Each rank transforms its rows, all transpose together, and each does the
same again. Rank 0 checks the result against the serial one:

    hetopt run --profiles examples/paper.csv --size 4 --launcher mpirun -- python examples/fft2d.py
"""

import sys
import time

import numpy as np
from mpi4py import MPI

import hetopt.mpi
from hetopt.result_file import write_result


def transpose(comm, split, rows):
    """Trade this rank's rows of a matrix for the same rows of its transpose. An idle rank trades empty blocks."""
    # Transposed, the columns that go to one rank lie together. From each rank comes a block of share × its count.
    outgoing = np.ascontiguousarray(rows.T)
    incoming = np.empty(split.share * split.size, dtype=complex)
    counts, starts = split.layout(split.share)
    comm.Alltoallv([outgoing, (counts, starts), MPI.DOUBLE_COMPLEX], [incoming, (counts, starts), MPI.DOUBLE_COMPLEX])
    blocks = np.split(incoming, starts[1:])
    return np.hstack([block.reshape(split.share, count) for block, count in zip(blocks, split.counts, strict=True)])


def main():
    comm = MPI.COMM_WORLD
    try:
        split = hetopt.mpi.launched(comm)
    except hetopt.HetoptError as error:
        return f"fft2d: {error}" if comm.rank == 0 else 1
    order = split.size
    signal = spectrum = None
    if comm.rank == 0:
        random = np.random.default_rng(1)
        signal = random.random((order, order)) + 1j * random.random((order, order))
        spectrum = np.empty_like(signal)

    rows = np.empty((split.share, order), dtype=complex)
    comm.Scatterv([signal, split.layout(order), MPI.DOUBLE_COMPLEX], rows)
    seconds = 0.0
    for _ in range(2):
        # Only the transforms are timed: a transpose waits for the slowest rank.
        start = time.perf_counter()
        rows = np.fft.fft(rows)
        seconds += time.perf_counter() - start
        rows = transpose(comm, split, rows)
    comm.Gatherv(rows, [spectrum, split.layout(order), MPI.DOUBLE_COMPLEX])
    if split.share:
        write_result(time_s=seconds)

    if comm.rank != 0:
        return 0
    if not np.allclose(spectrum, np.fft.fft2(signal)):
        return "fft2d: the result differs from the serial one"
    print(f"shares {list(split.counts)}: the result matches the serial one")
    return 0


if __name__ == "__main__":
    sys.exit(main())
