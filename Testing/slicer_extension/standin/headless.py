"""A real scene with the modules' logics, and a real 3D view that renders offscreen. No Qt."""

import types
from pathlib import Path

import slicer
import vtk
from vtk.util.numpy_support import vtk_to_numpy

LOGICS = {"colors": "Color", "transforms": "Transform", "segmentations": "SegmentationsModule"} | {
    name.lower(): name for name in ("Models", "Volumes", "Markups", "Tables", "Plots", "Sequences")
}
IN_3D = [f"vtkMRML{name}DisplayableManager" for name in ("Camera", "View", "Model", "Markups", "ColorLegend")]
IN_SLICES = ["vtkMRMLModelSliceDisplayableManager", "vtkMRMLSegmentationsDisplayableManager2D"]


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

    def __init__(self, width, height, node=None):
        """Like Slicer's, a new view has a box with the axes' letters."""
        self.node = node or slicer.mrmlScene.AddNewNodeByClass("vtkMRMLViewNode")
        if not node:
            self.node.SetLayoutName("1")
        self.renderer, self.window, self.interactor = (
            vtk.vtkRenderer(),
            vtk.vtkRenderWindow(),
            vtk.vtkRenderWindowInteractor(),
        )
        self.window.SetOffScreenRendering(True)
        self.window.SetSize(width, height)
        self.window.AddRenderer(self.renderer)
        self.interactor.SetRenderWindow(self.window)
        self.interactor.SetInteractorStyle(None)
        is_slice = self.node.IsA("vtkMRMLSliceNode")
        factory = getattr(
            slicer, f"vtkMRML{'Slice' if is_slice else 'ThreeD'}ViewDisplayableManagerFactory"
        ).GetInstance()
        factory.SetMRMLApplicationLogic(slicer.app.applicationLogic())
        for name in IN_SLICES if is_slice else IN_3D:
            if not factory.IsDisplayableManagerRegistered(name):
                factory.RegisterDisplayableManager(name)
        self._managers = slicer.vtkMRMLDisplayableManagerGroup()
        self._managers.Initialize(factory, self.renderer)
        self._managers.SetMRMLDisplayableNode(self.node)

    def picture(self):
        """[row, column, RGB], from the top."""
        if self.node.IsA("vtkMRMLViewNode"):
            self.renderer.ResetCameraClippingRange()
        self.window.Render()
        grab = vtk.vtkWindowToImageFilter()
        grab.SetInput(self.window)
        grab.ReadFrontBufferOff()
        grab.Update()
        width, height = self.window.GetSize()
        return vtk_to_numpy(grab.GetOutput().GetPointData().GetScalars()).reshape(height, width, 3)[::-1].copy()

    def release(self):
        self._managers.SetMRMLDisplayableNode(None)
        self.window.Finalize()

    def close(self):
        self.release()
        for node in (self.node, *slicer.util.getNodesByClass("vtkMRMLCameraNode")):
            slicer.mrmlScene.RemoveNode(node)
