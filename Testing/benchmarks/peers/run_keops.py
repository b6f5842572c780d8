"""Plain LDDMM on KeOps: a momentum at each vertex, Euler steps, a varifold, automatic gradients and L-BFGS."""

import numpy as np
import torch
from pykeops.torch import Vi, Vj

from Testing.benchmarks.peers.stopwatch import run


def gaussian(x, y, width):
    return (-Vi(x / width).sqdist(Vj(y / width))).exp()


def shoot(points, momenta, width, steps):
    """Hamilton's equations, written out so that a step takes one sum."""
    for _ in range(steps):
        x, p = points / width, momenta
        force = (Vi(p) | Vj(p)) * (Vi(x) - Vj(x))
        sums = (gaussian(points, points, width) * Vj(p).concat(force)).sum(dim=1)
        points, momenta = points + sums[:, :3] / steps, momenta + 2 / width * sums[:, 3:] / steps
    return points


def diracs(points, cells):
    a, b, c = points[cells.T]
    normals = torch.linalg.cross(b - a, c - a) / 2
    return (a + b + c) / 3, normals / normals.norm(dim=1, keepdim=True).sqrt()  # a product of two squares gives areas


def product(first, second, width):
    return (gaussian(first[0], second[0], width) * (Vi(first[1]) | Vj(second[1])) ** 2).sum(dim=1).sum()


def fit(folder, settings, stopwatch):
    pair = {name: torch.from_numpy(values) for name, values in np.load(folder / "pair.npz").items()}
    source, width, detail = pair["source_points"], settings.deformation_width, settings.varifold_width
    target = diracs(pair["target_points"], pair["target_cells"])
    constant = product(target, target, detail)
    momenta = torch.zeros_like(source, requires_grad=True)
    optimizer = torch.optim.LBFGS([momenta], max_iter=10_000, history_size=30, line_search_fn="strong_wolfe")

    def energy():
        optimizer.zero_grad()
        moved = shoot(source, momenta, width, settings.steps)
        stopwatch.note(moved.detach)
        own = diracs(moved, pair["source_cells"])
        mismatch = product(own, own, detail) - 2 * product(own, target, detail) + constant
        total = settings.data_weight * mismatch + (momenta * (gaussian(source, source, width) @ momenta)).sum()
        total.backward()
        return total

    optimizer.step(energy)


if __name__ == "__main__":
    run(fit, [])
