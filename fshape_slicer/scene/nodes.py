"""Small helpers for nodes and the subject hierarchy."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import slicer
import vtk

Node = Any  # MRML ships no types


def add(kind: str, name: str) -> Node:
    return slicer.mrmlScene.AddNewNodeByClass(kind, name)


def of_class(kind: str) -> list[Node]:
    return list(slicer.util.getNodesByClass(kind))


def remove(node: Node) -> None:
    if node.GetScene():
        for index in reversed(range(node.GetNumberOfDisplayNodes()) if node.IsA("vtkMRMLDisplayableNode") else ()):
            slicer.mrmlScene.RemoveNode(node.GetNthDisplayNode(index))
        if node.IsA("vtkMRMLStorableNode") and node.GetStorageNode():
            slicer.mrmlScene.RemoveNode(node.GetStorageNode())
        if item := hierarchy().GetItemByDataNode(node):
            hierarchy().RemoveItem(item, False)
        slicer.mrmlScene.RemoveNode(node)


def references(node: Node, role: str) -> list[Node]:
    found = (node.GetNthNodeReference(role, index) for index in range(node.GetNumberOfNodeReferences(role)))
    return [item for item in found if item]


def set_references(node: Node, role: str, targets: Iterable[Node]) -> None:
    node.RemoveNodeReferenceIDs(role)
    for target in targets:
        node.AddNodeReferenceID(role, target.GetID())


def keeper(node: Node) -> Node:
    """Where to keep notes on how a node is shown: a model that plays a sequence loses its own with each frame."""
    return (node.GetDisplayNode() if node.IsA("vtkMRMLModelNode") else None) or node


def note(node: Node, name: str, value: Any) -> None:
    """Keeps a plain value with the node, also in a saved scene."""
    node.SetAttribute(f"Fshape.{name}", json.dumps(value))


def noted(node: Node, name: str, default: Any = None) -> Any:
    text = node.GetAttribute(f"Fshape.{name}")
    return json.loads(text) if text else default


def hierarchy() -> Node:
    """Without the desktop, a cleared scene's own getter returns the old hierarchy while anything refers to it."""
    return slicer.vtkMRMLSubjectHierarchyNode.ResolveSubjectHierarchy(slicer.mrmlScene)


def new_folder(name: str, parent: int | None = None) -> int:
    """A folder within another, or one at the top under a name that no other has."""
    tree = hierarchy()
    if parent:
        return int(tree.CreateFolderItem(parent, name))
    return int(tree.CreateFolderItem(tree.GetSceneItemID(), tree.GenerateUniqueItemName(name)))


def put(node: Node, folder: int) -> Node:
    tree = hierarchy()
    tree.SetItemParent(tree.GetItemByDataNode(node) or tree.CreateItem(folder, node), folder)
    return node


def folder_of(node: Node) -> int:
    tree = hierarchy()
    item = tree.GetItemByDataNode(node)
    return int(tree.GetItemParent(item) if item else tree.GetSceneItemID())


def items_in(folder: int) -> list[int]:
    """At any depth."""
    found = vtk.vtkIdList()
    hierarchy().GetItemChildren(folder, found, True)
    return [found.GetId(index) for index in range(found.GetNumberOfIds())]


def nodes_in(folder: int, *kinds: str) -> list[Node]:
    """Those of these classes, at any depth."""
    found = (hierarchy().GetItemDataNode(item) for item in items_in(folder))
    return [node for node in found if node and any(node.IsA(kind) for kind in kinds)]


@contextmanager
def all_or_nothing() -> Iterator[None]:
    """If the block fails, the nodes and folders that it added are removed."""
    nodes, items = {node.GetID() for node in slicer.mrmlScene.GetNodes()}, set(items_in(hierarchy().GetSceneItemID()))
    try:
        yield
    except BaseException:
        for node in [node for node in slicer.mrmlScene.GetNodes() if node.GetID() not in nodes]:
            remove(node)
        for item in reversed(items_in(hierarchy().GetSceneItemID())):
            if item not in items:
                hierarchy().RemoveItem(item)
        raise
