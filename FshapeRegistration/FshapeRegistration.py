"""The Slicer module that deforms one functional shape onto another."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import slicer
from slicer.i18n import tr as _
from slicer.i18n import translate
from slicer.ScriptedLoadableModule import (
    ScriptedLoadableModule,
    ScriptedLoadableModuleLogic,
    ScriptedLoadableModuleTest,
)

# Installed, the packages lie beside this file. In a checkout they lie one folder up.
if (Path(__file__).resolve().parents[1] / "fshape_slicer").is_dir():
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import fshape
import fshape_slicer
from fshape_slicer.module import PanelWidget, introduce, require_packages


class FshapeRegistration(ScriptedLoadableModule):
    def __init__(self, parent):
        ScriptedLoadableModule.__init__(self, parent)
        self.parent.title = _("Fshape Registration")
        self.parent.categories = [translate("qSlicerAbstractCoreModule", "Registration")]
        help_text = _(
            "Deforms one surface or curve onto another, guided by its shape and by a signal on it, such as a "
            "thickness. Choose a source, a target and the signal, and press Run. You get the deformed source, where "
            "its signal differs from the target's, and a transform that carries any other node the same way."
        )
        introduce(self, help_text)


class FshapeRegistrationWidget(PanelWidget):
    def createPanel(self):
        from fshape_slicer.panel.registration import RegistrationPanel

        self.logic = FshapeRegistrationLogic()
        return RegistrationPanel(self.logic)


class FshapeRegistrationLogic(ScriptedLoadableModuleLogic):
    def run(self, *arguments, **keywords):
        """As `fshape_slicer.register`."""
        return fshape_slicer.register(*arguments, **keywords)

    def start(self, *arguments, **keywords):
        """The same, as a job to poll."""
        from fshape_slicer.fits import start_register

        return start_register(*arguments, **keywords)


class FshapeRegistrationTest(ScriptedLoadableModuleTest):
    def setUp(self):
        slicer.mrmlScene.Clear(0)

    def runTest(self):
        self.setUp()
        self.test_sample_eyes()
        self.setUp()
        self.test_sample_knees()

    def test_sample_eyes(self):
        self.delayDisplay("Fitting synthetic eyes")
        with tempfile.TemporaryDirectory() as folder:
            source, target = fshape_slicer.load_sample_eyes(2, vertices=400)
            settings = fshape.Settings(stages=2, iterations=10)
            match = FshapeRegistrationLogic().run(source, target, settings, signal="thickness", output=folder)
        self.assertLess(match.result.quality["mean_distance"], 0.05)
        transform = match.transform.GetTransformToParent()
        carried = [transform.TransformPoint(point) for point in slicer.util.arrayFromModelPoints(source)]
        np.testing.assert_allclose(carried, slicer.util.arrayFromModelPoints(match.deformed), atol=0.01)
        self.delayDisplay("Test passed")

    def test_sample_knees(self):
        self.delayDisplay("Measuring the cartilage of synthetic knees, and matching them by landmarks")
        require_packages()
        with tempfile.TemporaryDirectory() as folder:
            knees, lists = fshape_slicer.load_sample_knees(2), []
            femurs = fshape_slicer.extract(knees, "femur", thickness_of="femoral cartilage", output=f"{folder}/femurs")
            for femur in femurs:
                thickness = slicer.util.arrayFromModelPointData(femur, "thickness")
                self.assertTrue(thickness.min() == 0 and 1.5 < thickness.max() < 5)
                places = slicer.util.arrayFromModelPoints(femur)
                lists.append(slicer.mrmlScene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode"))
                for index in (*places[:, :2].argmin(axis=0), *places[:, :2].argmax(axis=0)):
                    lists[-1].AddControlPoint(places[index])
            settings = fshape.Settings(stages=1, iterations=5)
            match = FshapeRegistrationLogic().run(*femurs, settings, landmarks=lists, output=f"{folder}/match")
            (carried,) = fshape_slicer.carry(match, lists[0], output=f"{folder}/points")
        for index in range(4):
            found, placed = (own.GetNthControlPointPosition(index) for own in (carried, lists[1]))
            self.assertLess(np.linalg.norm(np.subtract(found, placed)), 5)
        self.delayDisplay("Test passed")
