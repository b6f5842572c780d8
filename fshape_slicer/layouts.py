"""Two layouts that Slicer lacks: two 3D views alone, and one beside a plot."""

import slicer

SIDE_BY_SIDE, WITH_PLOT = 7301, 7302
_VIEW = (
    '<item><view class="vtkMRML{kind}Node" singletontag="{tag}"{more}>'
    '<property name="viewlabel" action="default">{label}</property></view></item>'
)
_FIRST = _VIEW.format(kind="View", tag="1", label="1", more="")
_LAYOUTS = {
    SIDE_BY_SIDE: _FIRST + _VIEW.format(kind="View", tag="2", label="2", more=' type="secondary"'),
    WITH_PLOT: _FIRST + _VIEW.format(kind="PlotView", tag="PlotView1", label="P", more=""),
}


def register_layouts() -> None:
    """A saved scene holds only its layout's number, so this is done as Slicer starts."""
    node = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLLayoutNode")
    for number, items in _LAYOUTS.items():
        if node and not node.IsLayoutDescription(number):
            node.AddLayoutDescription(number, f'<layout type="horizontal">{items}</layout>')
