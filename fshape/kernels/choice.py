"""Finds a backend that runs on this machine."""

import ctypes
import io
import os
import shutil
import sys
import warnings
from contextlib import redirect_stdout, suppress

import numpy as np

from fshape.errors import BackendError, FshapeWarning
from fshape.kernels.interface import Backend, DeformationKernel
from fshape.kernels.numpy_backend import NumpyBackend
from fshape.progress import Observer, Progress, ignore


def choose_backend(name: str, progress: Observer = ignore) -> Backend:
    """The backend of that name. `auto` is KeOps on a GPU, else Numba, else NumPy with a warning."""
    if name != "auto":
        return _numba(progress) if name == "numba" else _keops(progress) if name == "keops" else NumpyBackend()
    if _has_cuda_device():
        with suppress(BackendError):
            return _keops(progress, needs_gpu=True)
    try:
        return _numba(progress)
    except BackendError as error:
        warnings.warn(f"Running on NumPy, which is much slower. {error}", FshapeWarning, stacklevel=2)
        return NumpyBackend()


def _numba(progress: Observer) -> Backend:
    try:
        from fshape.kernels.numba_backend import NumbaBackend, has_cache, needs_compiling

        if needs_compiling():
            when = "the first run only" if has_cache() else "every run until NUMBA_CACHE_DIR names a writable folder"
            progress(Progress(0.0, f"Compiling, on {when}", is_notice=True))
        return _tried(NumbaBackend())
    except Exception as error:
        raise BackendError(
            f"The numba backend cannot run: {_reason(error)}. Install it with 'pip install numba'."
        ) from error


def _keops(progress: Observer, needs_gpu: bool = False) -> Backend:
    try:
        if sys.platform == "win32":
            raise OSError("KeOps does not exist for Windows")
        if not shutil.which(os.environ.get("CXX", "g++")):
            raise OSError("KeOps needs a C++ compiler, and none was found")
        progress(Progress(0.0, "Starting KeOps, which is compiling for a minute on its first run", is_notice=True))
        os.environ.setdefault("PYKEOPS_VERBOSE", "0")
        os.environ.setdefault("KEOPS_VERBOSE", "0")
        with redirect_stdout(io.StringIO()):  # it reports on the machine when it is imported
            from fshape.kernels.keops_backend import KeopsBackend, has_gpu

            if needs_gpu and not has_gpu():
                raise OSError("KeOps finds no usable GPU")
            return _tried(KeopsBackend())
    except Exception as error:
        raise BackendError(
            f"The keops backend cannot run: {_reason(error)}. It needs Linux or macOS, 'pip install pykeops', "
            "a C++ compiler and Python's headers. The backend 'auto' needs none of these."
        ) from error


def _tried(backend: Backend) -> Backend:
    """Compilers fail at the first sum rather than on import, and that must not be in the middle of a fit."""
    point, kernel = np.ones((1, 1, 3)), DeformationKernel((1.0,) * 4, (0.25,) * 4)
    if not np.allclose(backend.velocity(kernel, point, point, point), point):
        raise ArithmeticError("it got a trial sum wrong")
    return backend


def _has_cuda_device() -> bool:
    """Asks the driver, since importing KeOps compiles for seconds even where there is no GPU."""
    try:
        driver = ctypes.CDLL("libcuda.so.1")
    except OSError:
        return False
    count = ctypes.c_int(0)
    return driver.cuInit(0) == 0 and driver.cuDeviceGetCount(ctypes.byref(count)) == 0 and count.value > 0


def _reason(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0].rstrip(".")
