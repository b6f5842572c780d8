"""A study file, run from the panel."""

import fshape
from fshape.formats.tables.rows import write_table
from fshape_slicer.scene.display import Display
from Testing.shapes import blob


def test_the_panel_says_what_is_stale_runs_it_and_shows_the_analysis(desktop, tmp_path):
    for k in range(10):
        blob(k, 150).save(tmp_path / f"{k}.vtp")
    write_table(tmp_path / "c.csv", ["file", "group"], [[f"{k}.vtp", "ab"[k % 2]] for k in range(10)])
    study = fshape.Study.create(tmp_path / "c.csv", tmp_path)
    study.set("atlas", {"iterations": 3, "stages": 1, "template_vertices": 150})
    panel = desktop.open("FshapeAtlas")
    desktop.unfold(panel.ui.studySection)
    assert not panel.study.buttons["Run study"].enabled
    panel.ui.studyFile.currentPath = str(study.path)
    assert "analysis groups: it is new" in desktop.run(panel.study, "What has changed?")
    assert "Atlas of 10 subjects" in desktop.run(panel.study, "Run study")
    (display,) = Display.all()
    assert display.path == study.results / "atlas" and study.stale() == []
    assert "Nothing to do" in desktop.run(panel.study, "What has changed?")
