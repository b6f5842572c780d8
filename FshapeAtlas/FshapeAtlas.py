"""The Slicer module that estimates a cohort's atlas and analyses it."""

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
from fshape_slicer.module import PanelWidget, introduce


class FshapeAtlas(ScriptedLoadableModule):
    def __init__(self, parent):
        ScriptedLoadableModule.__init__(self, parent)
        self.parent.title = _("Fshape Atlas")
        self.parent.categories = [translate("qSlicerAbstractCoreModule", "Shape Analysis")]
        help_text = _(
            "Estimates the mean shape and signal of a cohort, such as nerve fibre layers with their thickness, and "
            "lays it on every scan, so that each of its points is the same place in all of them. Go through the five "
            "steps: choose the scans, match them, review the matches, ask your questions, and export the findings."
        )
        introduce(self, help_text)


class FshapeAtlasWidget(PanelWidget):
    def createPanel(self):
        from fshape_slicer.panel.atlas import AtlasPanel

        self.logic = FshapeAtlasLogic()
        return AtlasPanel(self.logic)


class FshapeAtlasLogic(ScriptedLoadableModuleLogic):
    def run(self, *arguments, **keywords):
        """As `fshape_slicer.estimate_atlas`."""
        return fshape_slicer.estimate_atlas(*arguments, **keywords)

    def start(self, *arguments, **keywords):
        """The same, as a job to poll."""
        from fshape_slicer.fits import start_estimate_atlas

        return start_estimate_atlas(*arguments, **keywords)


class FshapeAtlasTest(ScriptedLoadableModuleTest):
    def setUp(self):
        slicer.mrmlScene.Clear(0)

    def runTest(self):
        self.setUp()
        self.test_sample_eyes()

    def test_sample_eyes(self):
        self.delayDisplay("Matching synthetic eyes, and testing their groups")
        with tempfile.TemporaryDirectory() as folder:
            eyes = fshape_slicer.load_sample_eyes(12, vertices=400)
            settings = fshape.Settings(stages=2, iterations=10, template_vertices=400)
            atlas = FshapeAtlasLogic().run(eyes, settings, signal="thickness", output=folder)
            test = fshape_slicer.linear_model(atlas, "group", permutations=200, tfce=False)
        self.assertEqual(len(atlas.subjects), len(eyes))
        for eye, fitted in zip(eyes, atlas.subjects, strict=True):
            own = slicer.util.arrayFromModelPointData(eye, "thickness")
            measured = slicer.util.arrayFromModelPointData(fitted, "measured")
            self.assertAlmostEqual(np.nanmedian(measured), np.median(own), delta=0.01)
            self.assertLess(np.nanmedian(slicer.util.arrayFromModelPointData(fitted, "distance")), 0.05)
        self.assertIn("Thickness is lower in glaucoma than in normal", test.summary)
        self.delayDisplay("Test passed")
