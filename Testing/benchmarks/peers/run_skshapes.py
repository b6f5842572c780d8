"""scikit-shapes: an extrinsic deformation on control points, its varifold loss and L-BFGS."""

import numpy as np
import skshapes
import torch

from Testing.benchmarks.peers.stopwatch import run


def fit(folder, settings, stopwatch):
    class TimedLoss(skshapes.VarifoldLoss):
        def __call__(self, source, target):
            stopwatch.note(source.points.detach)
            return settings.data_weight * super().__call__(source=source, target=target)

    pair = {name: torch.from_numpy(values) for name, values in np.load(folder / "pair.npz").items()}
    source, target = (
        skshapes.PolyData(pair[f"{name}_points"], triangles=pair[f"{name}_cells"]) for name in ("source", "target")
    )
    source.control_points = skshapes.PolyData(pair["controls"])
    scale = settings.deformation_width / 2**0.5  # its kernel is exp(-d²/2σ²)
    skshapes.Registration(
        model=skshapes.ExtrinsicDeformation(n_steps=settings.steps, scale=scale, control_points=True),
        loss=TimedLoss(radial_bandwidth=settings.varifold_width),
        optimizer=skshapes.LBFGS(max_iter=10_000, history_size=30),
        regularization_weight=2,  # its penalty has a factor ½
        n_iter=1,
        gpu=False,
    ).fit(source=source, target=target)


if __name__ == "__main__":
    run(fit, ["skshapes"])
