"""What nodes' names tell: whose point list or image one is, and which structure. A doubt is an error."""

import re
from collections.abc import Sequence

from fshape import InputError
from fshape_slicer.application import tr as _
from fshape_slicer.scene.nodes import Node


def dealt_by_name(given: Sequence[Node], subjects: Sequence[str]) -> list[Node]:
    """For each subject, the node that has its name within its own or that differs from its like as the subject does."""
    names, marks = list(map(_words, subjects)), _marks(subjects)
    dealt: list[Node] = [None] * len(subjects)
    for node, mark in zip(given, _marks([node.GetName() for node in given]), strict=True):
        text = " ".join(["", *_words(node.GetName()), ""])
        found = [at for at, words in enumerate(names) if " ".join(["", *words, ""]) in text]
        found = [at for at in found if len(names[at]) == max(len(names[other]) for other in found)]
        found = found or [at for at, own in enumerate(marks) if own and own == mark]
        if len(found) != 1 or dealt[found[0]]:
            message = _("It is unclear whose '{name}' is. Give each subject one, with the subject's name in its own.")
            raise InputError(message.format(name=node.GetName()))
        dealt[found[0]] = node
    return dealt


def as_structures(subjects: Sequence[Sequence[Node]]) -> list[dict[str, Node]]:
    """Each subject's nodes by the words that tell them apart: 'case7_femur' and 'femur_1' are both a femur."""
    words = []
    for own in subjects:
        names = [node.GetName() for node in own]
        bare = [re.sub(r"_\d+$", "", name) for name in names]  # Slicer numbers a name that it has already
        words.append(list(map(_words, bare if len(set(bare)) == len(bare) else names)))
    telling = {word for own in words for name in own for word in name if not all(word in other for other in own)}
    named = [[" ".join(word for word in name if word in telling) for name in own] for own in words]
    for own, names in zip(subjects, named, strict=True):
        for node, name in zip(own, names, strict=True):
            if not name or names.count(name) > 1 or sum(name in other for other in named) < min(2, len(named)):
                message = _("It is unclear which structure '{name}' is. Name it as that of the other subjects.")
                raise InputError(message.format(name=node.GetName()))
    return [dict(zip(names, own, strict=True)) for own, names in zip(subjects, named, strict=True)]


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _marks(names: Sequence[str]) -> list[list[str]]:
    """Each name without the words that all have."""
    words = list(map(_words, names))
    return [[word for word in own if not all(word in other for other in words)] for own in words]
