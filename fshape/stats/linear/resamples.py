"""The rearrangements of persons that a test compares the data with: all of them where they are few, else a sample."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Indices, label_rows


class Resamples(NamedTuple):
    ranks: Array  # (count, persons); persons are permuted by sorting them
    signs: Array  # (count, persons)

    @classmethod
    def none(cls, persons: int) -> "Resamples":
        return cls(np.arange(persons)[None], np.ones((1, persons)))

    @classmethod
    def random(cls, count: int, persons: int, rng: np.random.Generator) -> "Resamples":
        draws = rng.random((count, 2, persons))  # one call, so the sequence does not depend on the batches
        return cls(draws[:, 0], np.where(draws[:, 1] < 0.5, -1.0, 1.0))


class Exchanges(NamedTuple):
    """Which resamples a test can tell apart."""

    classes: Indices  # of each person; it makes no difference when two of one class change places
    is_signed: Array  # the persons whose sign makes a difference

    @classmethod
    def of_any(cls, parts: Sequence["Exchanges"]) -> "Exchanges":
        classes = label_rows(np.column_stack([part.classes for part in parts]))[0]
        return cls(classes, np.any([part.is_signed for part in parts], axis=0))

    @property
    def total(self) -> int:
        """With the data as they are."""
        orders = math.factorial(len(self.classes)) // math.prod(map(math.factorial, np.bincount(self.classes).tolist()))
        return orders * 2 ** len(self._free_signs)

    @property
    def _free_signs(self) -> Indices:
        """Where signs alone change, changing all gives the same two-sided statistic, so one stays."""
        return np.flatnonzero(self.is_signed)[int(not self.classes.any()) :]

    def others(self) -> Resamples:
        """Every one but the data as they are."""
        free, own = self._free_signs, np.argsort(self.classes, kind="stable")
        signs = np.ones((2 ** len(free), len(own)))
        signs[:, free] = list(product((1.0, -1.0), repeat=len(free)))
        # The data's own order comes first. In each other, the persons of a class go to the places dealt to it.
        places = own[np.array(list(_deals(tuple(range(len(own))), np.bincount(self.classes).tolist())))]
        ranks = places[:, np.argsort(own)]
        return Resamples(np.repeat(ranks, len(signs), axis=0)[1:], np.tile(signs, (len(ranks), 1))[1:])


def _deals(places: tuple[int, ...], sizes: list[int]) -> Iterator[tuple[int, ...]]:
    """Each way to deal the places into hands of these sizes, with the hands one after another."""
    if len(sizes) == 1:
        yield places
        return
    for hand in combinations(places, sizes[0]):
        for rest in _deals(tuple(place for place in places if place not in hand), sizes[1:]):
            yield hand + rest
