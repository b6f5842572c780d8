"""Deformetrica: its registration with control points, a varifold on KeOps and SciPy's L-BFGS."""

from unittest import mock

import deformetrica
import scipy.optimize
from deformetrica.core.estimators import scipy_optimize
from deformetrica.core.model_tools.attachments.multi_object_attachment import MultiObjectAttachment

from Testing.benchmarks.peers.stopwatch import run


def minimize(*arguments, **options):
    """Deformetrica decodes the message, which was bytes in older SciPy."""
    result = scipy.optimize.minimize(*arguments, **options)
    result.message = result.message.encode()
    return result


def fit(folder, settings, stopwatch):
    varifold = MultiObjectAttachment.varifold_distance

    def timed_varifold(points, *others):
        stopwatch.note(points.detach)
        return varifold(points, *others)

    shape = {
        "deformable_object_type": "SurfaceMesh",
        "filename": str(folder / "source.vtk"),
        "attachment_type": "varifold",
        "kernel_type": "keops",
        "kernel_width": settings.varifold_width,
        "noise_std": settings.data_weight**-0.5,
    }
    model = {
        "deformation_kernel_type": "keops",
        "deformation_kernel_width": settings.deformation_width,
        "initial_control_points": str(folder / "controls.txt"),
        "number_of_time_points": settings.steps + 1,
        "gpu_mode": deformetrica.GpuMode.NONE,
    }
    estimator = {
        "optimization_method_type": "ScipyLBFGS",
        "max_iterations": 10_000,
        "save_every_n_iters": 100_000,
        "max_line_search_iterations": 20,
        "memory_length": 30,
        "convergence_tolerance": 1e-9,
    }
    data = {"dataset_filenames": [[{"shape": str(folder / "target.vtk")}]], "subject_ids": ["target"]}
    with (
        mock.patch.object(scipy_optimize, "minimize", minimize),
        mock.patch.object(MultiObjectAttachment, "varifold_distance", staticmethod(timed_varifold)),
    ):
        program = deformetrica.Deformetrica(output_dir=str(folder / "output"), verbosity="ERROR")
        program.estimate_registration({"shape": shape}, data, model, estimator, write_output=False)


if __name__ == "__main__":
    run(fit, ["deformetrica", "scipy"])
