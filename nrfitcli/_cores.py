"""How many cores this process may use."""

import os

_ALLOTMENTS = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "PBS_NUM_PPN",
    "NCPUS",
    "NSLOTS",
    "LSB_DJOB_NUMPROC",
    "OMP_NUM_THREADS",  # HTCondor sets this to the cores requested
)
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def available_cores() -> int:
    """Return the smallest of the CPU affinity and what a batch scheduler has allotted."""
    if hasattr(os, "sched_getaffinity"):
        limits = [len(os.sched_getaffinity(0))]
    else:
        limits = [os.cpu_count() or 1]
    stated = (os.environ.get(name, "") for name in _ALLOTMENTS)
    limits += [int(text) for text in stated if text.isdecimal() and int(text) > 0]
    return min(limits)


def use_one_blas_thread() -> None:
    """Keep linear algebra on one thread. Works only before numpy is first imported.

    The matrices are too small to gain from more, and the order of a threaded sum would
    make the last digits depend on the machine.
    """
    for name in _BLAS_THREADS:
        os.environ[name] = "1"
