"""Settings of a process that runs kernels."""

import ctypes
import platform
from functools import cache

import scipy.linalg  # noqa: F401  Its BLAS is the one that kernels call, and must be loaded first.
from threadpoolctl import threadpool_limits

USABLE_SHARE = 0.6  # of a worker's memory limit; past this, Dask spills its data to disk
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3


@cache
def tune_process() -> None:
    """Limit BLAS to one thread, and have the allocator keep freed memory, once for each process."""
    # Dask is the parallelism. One thread also keeps sums in one order on every cluster.
    threadpool_limits(1)
    if platform.libc_ver()[0] == "glibc":
        # Dask has freed memory go back to the system at once, and frames then spend a quarter
        # of their time in page faults.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        libc.mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)
