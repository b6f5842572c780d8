"""Even segments along the same curves, with their ends and junctions kept."""

import numpy as np

from fshape._util.arrays import Cells, Points, norm
from fshape.mesh.topology import without_unused


def resampled(points: Points, segments: Cells, edge: float) -> tuple[Points, Cells]:
    parts, cells, count = [points], [], len(points)
    for chain in _chains(segments):
        arc = np.append(0, np.cumsum(norm(np.diff(points[chain], axis=0))))
        steps = max(round(arc[-1] / edge), 3 if chain[0] == chain[-1] else 2)
        inner = np.linspace(0, arc[-1], steps + 1)[1:-1]
        parts.append(np.column_stack([np.interp(inner, arc, axis) for axis in points[chain].T]))
        path = np.concatenate([chain[:1], count + np.arange(steps - 1), chain[-1:]])
        cells.append(np.column_stack([path[:-1], path[1:]]))
        count += steps - 1
    used, renumbered = without_unused(np.concatenate(cells))
    return np.concatenate(parts)[used], renumbered


def _chains(segments: Cells) -> list[list[int]]:
    """Paths from one end or junction to the next, then the closed loops that remain."""
    unvisited: dict[int, list[int]] = {}
    for a, b in segments.tolist():
        unvisited.setdefault(a, []).append(b)
        unvisited.setdefault(b, []).append(a)
    stops = {vertex for vertex, others in unvisited.items() if len(others) != 2}
    chains = []
    for start in sorted(unvisited, key=lambda vertex: (vertex not in stops, vertex)):
        while unvisited[start]:
            chain = [start]
            while len(chain) == 1 or (chain[-1] not in stops and chain[-1] != start):
                following = unvisited[chain[-1]].pop()
                unvisited[following].remove(chain[-1])
                chain.append(following)
            chains.append(chain)
    return chains
