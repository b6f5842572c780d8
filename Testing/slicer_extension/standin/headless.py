"""A real scene with the modules' logics, and a real 3D view that renders offscreen. No Qt."""

import types
from pathlib import Path

import slicer
import vtk
from vtk.util.numpy_support import vtk_to_numpy

LOGICS = {"colors": "Color", "transforms": "Transform", "segmentations": "SegmentationsModule"} | {
    name.lower(): name for name in ("Models", "Volumes", "Markups", "Tables", "Plots", "Sequences")
}


def start(folder):
    scene, application = slicer.vtkMRMLScene(), slicer.vtkSlicerApplicationLogic()
    Path(folder, "share", "ColorFiles").mkdir(parents=True)
    application.SetHomeDirectory(str(folder))
    application.SetShareDirectory("share")
    application.SetTemporaryPath(str(folder))
    application.SetMRMLScene(scene)
    manager, cache = slicer.vtkDataIOManager(), slicer.vtkCacheManager()
    cache.SetRemoteCacheDirectory(str(Path(folder, "cache")))
    manager.SetCacheManager(cache)
    scene.SetDataIOManager(manager)
    slicer.mrmlScene, slicer.modules = scene, types.SimpleNamespace()
    slicer.app = types.SimpleNamespace(
        applicationLogic=lambda: application, temporaryPath=str(folder), testingEnabled=lambda: True
    )
    for module, name in LOGICS.items():
        logic = getattr(slicer, f"vtkSlicer{name}Logic")()
        logic.SetMRMLApplicationLogic(application)
        application.SetModuleLogic(module.capitalize(), logic)
        logic.SetMRMLScene(scene)
        setattr(slicer.modules, module, types.SimpleNamespace(logic=lambda logic=logic: logic))


class View:
    """Make it before the models: it does not draw a legend that is older."""

    def __init__(self, width, height):
        self.node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLViewNode")
        self.node.SetLayoutName("1")
        self.node.SetBoxVisible(False)
        self.node.SetAxisLabelsVisible(False)
        self.renderer, self.window, self._interactor = (
            vtk.vtkRenderer(),
            vtk.vtkRenderWindow(),
            vtk.vtkRenderWindowInteractor(),
        )
        self.window.SetOffScreenRendering(True)
        self.window.SetSize(width, height)
        self.window.AddRenderer(self.renderer)
        self._interactor.SetRenderWindow(self.window)
        factory = slicer.vtkMRMLThreeDViewDisplayableManagerFactory.GetInstance()
        factory.SetMRMLApplicationLogic(slicer.app.applicationLogic())
        for name in ("Camera", "View", "Model", "ColorLegend"):
            if not factory.IsDisplayableManagerRegistered(f"vtkMRML{name}DisplayableManager"):
                factory.RegisterDisplayableManager(f"vtkMRML{name}DisplayableManager")
        self._managers = slicer.vtkMRMLDisplayableManagerGroup()
        self._managers.Initialize(factory, self.renderer)
        self._managers.SetMRMLDisplayableNode(self.node)

    def picture(self):
        """[row, column, RGB], from the top."""
        self.renderer.ResetCameraClippingRange()
        self.window.Render()
        grab = vtk.vtkWindowToImageFilter()
        grab.SetInput(self.window)
        grab.ReadFrontBufferOff()
        grab.Update()
        width, height = self.window.GetSize()
        return vtk_to_numpy(grab.GetOutput().GetPointData().GetScalars()).reshape(height, width, 3)[::-1].copy()

    def close(self):
        self._managers.SetMRMLDisplayableNode(None)
        self.window.Finalize()
        for node in (self.node, *slicer.util.getNodesByClass("vtkMRMLCameraNode")):
            slicer.mrmlScene.RemoveNode(node)
