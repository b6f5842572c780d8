"""The tutorials' steps in the panels, click by click. `seen` gets the panel and a name for each picture."""

from unittest import mock

import numpy as np
import slicer

from Testing.slicer_extension.helpers import array, points


def registration(desktop, seen):
    panel = desktop.open("FshapeRegistration")
    seen(panel, "registration_1_start")
    desktop.click(panel.sample)
    desktop.run(panel.fit)
    seen(panel, "registration_2_result")


def eyes(desktop, seen):
    panel = _sample(desktop, seen, "eyes", "scans")
    fields = panel.analyse.questions.form.widgets
    _match_and_review(desktop, panel, seen, "eyes")
    desktop.click(panel.review.box.buttons["Next: Analyse"])
    seen(panel, "eyes_4a_first_question")
    desktop.tick(fields["adjust"], "age")
    _analyse(desktop, panel, seen, "eyes_4b_compare_groups")
    _click_on_deepest(desktop, panel, seen, "eyes_4c_click_plots_groups")
    desktop.pick(fields["question"], "Change over time")
    _analyse(desktop, panel, seen, "eyes_4d_change_over_time")
    _click_on_deepest(desktop, panel, seen, "eyes_4e_click_plots_change")
    desktop.pick(fields["question"], "Means in regions")
    desktop.enter(fields["radii"], "0 1.8")
    desktop.pick(fields["test"], "Change with years, between the groups in group")
    _analyse(desktop, panel, seen, "eyes_4f_sectors")
    desktop.pick(panel.viewer.sheet, "3. Thickness by region")
    seen(panel, "eyes_4g_table_of_sectors")
    desktop.pick(panel.analyse.chosen, "1.")
    _export(desktop, panel, seen, "eyes")


def knees(desktop, seen):
    panel = _sample(desktop, seen, "knees", "knees")
    _match_and_review(desktop, panel, seen, "knees")
    desktop.click(panel.review.slices)
    seen(panel, "knees_3b_worst_place_in_slices")
    desktop.click(panel.review.box.buttons["Next: Analyse"])
    _analyse(desktop, panel, seen, "knees_4a_compare_groups")
    model, fields = panel.display.shown, panel.analyse.questions.form.widgets
    centre = points(model)[np.nanargmin(array(model, "significant_effect"))]
    desktop.pick(fields["question"], "Means in regions")
    panel.analyse.drawn_name.text = "medial condyle"
    desktop.click(panel.analyse.draw)
    ring = centre + 9 * np.array([[np.cos(angle), np.sin(angle), 0] for angle in np.arange(8) * np.pi / 4])
    desktop.place(*(points(model)[np.linalg.norm(points(model) - place, axis=1).argmin()] for place in ring))
    seen(panel, "knees_4b_draw_a_region")
    _analyse(desktop, panel, seen, "knees_4c_mean_in_the_region")
    desktop.pick(panel.analyse.chosen, "1.")
    _export(desktop, panel, seen, "knees")


def specimens(desktop, seen):
    panel = _sample(desktop, seen, "specimens", "specimens")
    fields, review = panel.analyse.questions.form.widgets, panel.review
    _match_and_review(desktop, panel, seen, "specimens")
    desktop.click(review.place)
    for model in (panel.display.shown, panel.display.template) * 2:
        desktop.place(points(model)[points(model)[:, review.pairs.counts[1]].argmax()])
    seen(panel, "specimens_3b_point_pairs")
    desktop.click(review.box.buttons["Cancel"])
    desktop.click(review.box.buttons["Next: Analyse"])
    desktop.pick(fields["question"], "Find points")
    _analyse(desktop, panel, seen, "specimens_4a_landmarks_on_every_scan")
    desktop.pick(fields["question"], "How the scans vary")
    _analyse(desktop, panel, seen, "specimens_4b_modes")
    _export(desktop, panel, seen, "specimens")


def knee_visits(desktop, seen, table):
    """Label maps of three bones at two visits."""
    panel = desktop.open("FshapeAtlas")
    fields = panel.keys.widgets
    desktop.drop(panel, table)
    seen(panel, "knee_visits_1a_dropped")
    desktop.enter(fields["joined"], "femur=1,7; tibia=3,8; patella=5,9")
    desktop.pick(fields["extracted"], "Thickness of what")
    desktop.tick(fields["coverings"], "2", "4", "6")
    desktop.settle(panel)
    seen(panel, "knee_visits_1b_scans")
    _match_and_review(desktop, panel, seen, "knee_visits")
    desktop.click(panel.review.slices)
    seen(panel, "knee_visits_3b_worst_place_in_slices")
    desktop.click(panel.review.box.buttons["Next: Analyse"])
    _analyse(desktop, panel, seen, "knee_visits_4a_change_over_time")
    desktop.pick(panel.viewer.colour, "Change$")
    _click_on_deepest(desktop, panel, seen, "knee_visits_4b_click_plots_change")
    _export(desktop, panel, seen, "knee_visits")
    desktop.click(panel.tabs[2])
    panel.review.reason.text = "the labels fade"
    desktop.click(panel.review.exclude)
    desktop.settle(panel)
    seen(panel, "knee_visits_6_out_of_date_after_an_exclusion")


def _sample(desktop, seen, title, name):
    panel = desktop.open("FshapeAtlas")
    seen(panel, f"{title}_1a_start")
    desktop.click(panel.scans.opening.samples[name])
    desktop.settle(panel)
    seen(panel, f"{title}_1b_scans")
    return panel


def _match_and_review(desktop, panel, seen, title):
    box = panel.match.box
    desktop.click(panel.scans.box.buttons["Next: Match"])
    seen(panel, f"{title}_2a_match")
    desktop.click(box.buttons["Run"])
    desktop.wait(lambda: not box.job or box.job.preview, seconds=1800)
    seen(panel, f"{title}_2b_running")
    desktop.wait(lambda: not box.job, seconds=1800)
    assert not box.report.plainText, box.report.plainText
    seen(panel, f"{title}_2c_matched")
    desktop.click(box.buttons["Next: Review"])
    desktop.press(panel.review.table, "a")
    desktop.settle(panel)
    seen(panel, f"{title}_3a_review")


def _analyse(desktop, panel, seen, name):
    said = desktop.run(panel.analyse.box, "Analyse")
    assert not said, said
    seen(panel, name)


def _click_on_deepest(desktop, panel, seen, name):
    model = panel.display.shown
    desktop.layouts.three_d().click_on(points(model)[np.nanargmin(array(model, "t"))])
    assert slicer.app.applicationLogic().GetSelectionNode().GetActivePlotChartID()
    seen(panel, name)


def _export(desktop, panel, seen, title):
    desktop.click(panel.analyse.box.buttons["Next: Export"])
    with mock.patch("PySide6.QtGui.QDesktopServices.openUrl"):
        said = desktop.run(panel.export.box, "Open report")
    assert not said, said
    seen(panel, f"{title}_5_export")
