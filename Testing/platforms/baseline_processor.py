"""Runs pytest with NumPy, OpenBLAS and Numba held to the x86 instructions from before AVX, which round differently."""

import os
import subprocess
import sys

import pytest

DISPATCHED = "from numpy._core._multiarray_umath import __cpu_dispatch__; print(*__cpu_dispatch__)"


def hold():
    """Each library reads its variable once, when it is imported."""
    features = subprocess.check_output([sys.executable, "-c", DISPATCHED], text=True).strip()
    os.environ.update(NPY_DISABLE_CPU_FEATURES=features, NUMBA_CPU_NAME="generic")
    # A machine that sets this does so because other kernels fail on it.
    core = os.environ.setdefault("OPENBLAS_CORETYPE", "Nehalem")

    import numba
    import threadpoolctl
    from numpy._core._multiarray_umath import __cpu_features__

    cores = {library.get("architecture") for library in threadpoolctl.threadpool_info()} - {None}
    assert not any(__cpu_features__[name] for name in features.split())
    assert numba.config.CPU_FEATURES == "" and (core != "Nehalem" or cores == {core})
    print(f"NumPy without {features}; OpenBLAS as {', '.join(cores)}; Numba as {numba.config.CPU_NAME}")


if __name__ == "__main__":
    hold()
    sys.exit(pytest.main(sys.argv[1:]))
