"""Named arrays laid end to end in one vector."""

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from fshape._util.arrays import Array, Values

Blocks: TypeAlias = dict[str, Array]


class Layout:
    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self._shapes = dict(shapes)
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, shape in shapes.items():
            self.slices[name] = slice(self.size, self.size + math.prod(shape))
            self.size += math.prod(shape)

    def split(self, vector: Values) -> Blocks:
        return {name: vector[part].reshape(self._shapes[name]) for name, part in self.slices.items()}

    def join(self, blocks: Blocks) -> Values:
        return np.concatenate([blocks[name].ravel() for name in self.slices])
