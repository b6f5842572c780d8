"""A scene that the first release saved opens whole."""

import numpy as np
import slicer

import fshape
import fshape_slicer
from fshape_slicer.scene import nodes
from fshape_slicer.scene.display import Display
from Testing.slicer_extension.helpers import TO_RAS, array, points, visible_models


def test_a_stored_scene_shows_its_views_and_subjects(scene, format1):
    atlas = fshape.load(format1 / "atlas")
    assert slicer.mrmlScene.ReadFromMRB(str(format1 / "scene.mrb"), True)
    (display,) = Display.all()
    template, test = display.views
    assert visible_models() == [template]
    np.testing.assert_allclose(points(template), atlas.template.points * TO_RAS, atol=1e-5)
    display.show(test)
    display.colour_by("significant_effect")
    assert np.isfinite(array(test, "significant_effect")).sum() == 29
    display.show_subject(display.subjects[2], "template")
    np.testing.assert_allclose(array(display.shown, "measured"), atlas.subjects["eye003"].measured)
    assert fshape.Settings(**display.settings) == atlas.settings

    nodes.note(display.node, "path", str(format1 / "atlas"))  # where the folder lies on this computer
    assert "glaucoma minus normal" in fshape_slicer.linear_model(display, "group", permutations=99).summary
