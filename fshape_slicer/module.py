"""What the two module files share. Slicer imports this as it starts, so the heavy parts load on first use."""

import sys
from pathlib import Path
from typing import Any

import slicer
from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleWidget

from fshape_slicer.layouts import register_layouts

PAPER = "https://doi.org/10.1007/s10208-015-9288-2"
HOMEPAGE = "https://example.org/SlicerFshape"
MODULES = ("FshapeAtlas", "FshapeRegistration")
TUTORIAL = "docs/tutorials/eyes.md"


def introduce(module: Any, help_text: str) -> None:
    """Fills in a module's help and credits, and offers the samples once Slicer has started."""
    citation = (
        "B. Charlier, N. Charon and A. Trouvé, <i>The fshape framework for the variability analysis of functional "
        f'shapes</i>, <a href="{PAPER}">Foundations of Computational Mathematics 17, 287–357 (2017)</a>.'
    )
    method = _("The method is that of {citation}").format(citation=citation)
    module.parent.dependencies = ["Colors", "Markups", "Models", "Plots", "Segmentations", "Sequences", "Tables"]
    module.parent.contributors = ["The Fshape contributors"]
    local = Path(__file__).resolve().parents[1] / TUTORIAL  # a clone has it, and an installed extension does not
    address = local.as_uri() if local.is_file() else f"{HOMEPAGE}/blob/main/{TUTORIAL}"
    start = _('The <a href="{address}">tutorial</a> goes from scans to findings.').format(address=address)
    module.parent.helpText = f"<p>{help_text} {start}</p><p>{method}</p><p>{_('For research, not for diagnosis.')}</p>"
    module.parent.acknowledgementText = method
    icon = Path(module.parent.path).parent / "Resources" / "Icons" / f"{module.moduleName}.png"
    slicer.app.connect("startupCompleted()", lambda: _offer_samples(str(icon)))
    slicer.app.connect("startupCompleted()", register_layouts)


def require_packages() -> None:
    """For a self test that reads a segmentation, which Slicer's own packages cannot."""
    from fshape_slicer import dependencies

    question = _("This test needs Fshape's further Python packages, about 500 MB. Download and install them now?")
    if dependencies.are_missing() and slicer.util.confirmYesNoDisplay(question):
        dependencies.install_dependencies()


def _offer_samples(icon: str) -> None:
    import SampleData

    category = "Fshape"
    if not SampleData.SampleDataLogic.sampleDataSourcesByCategory(category):
        samples = {_("Synthetic eyes"): _load_eyes, _("Synthetic knees"): _load_knees}
        for name, load in (samples | {_("Synthetic specimens"): _load_specimens}).items():
            SampleData.SampleDataLogic.registerCustomSampleDataSource(
                category=category, sampleName=name, uris=[], fileNames=[], thumbnailFileName=icon, customDownloader=load
            )


def _load_eyes(source: Any) -> None:
    from fshape_slicer.scene.cohorts import load_sample_eyes

    load_sample_eyes()


def _load_knees(source: Any) -> None:
    from fshape_slicer.scene.cohorts import load_sample_knees

    load_sample_knees()


def _load_specimens(source: Any) -> None:
    from fshape_slicer.scene.cohorts import load_sample_specimens

    load_sample_specimens()


class PanelWidget(ScriptedLoadableModuleWidget):
    """Hosts the panel that a subclass makes in `createPanel`."""

    panel: Any = None

    def createPanel(self) -> Any:
        raise NotImplementedError

    def setup(self) -> None:
        ScriptedLoadableModuleWidget.setup(self)
        self.panel = self.createPanel()
        self.layout.addWidget(self.panel.widget)

    def enter(self) -> None:
        self.panel.enter()

    def exit(self) -> None:
        self.panel.leave()

    def cleanup(self) -> None:
        if self.panel:
            self.panel.close()

    def onReload(self) -> None:
        """Slicer reloads only the module file. Both modules share the packages, so both must get the new ones."""
        for name in [name for name in sys.modules if name.split(".")[0] in ("fshape", "fshape_slicer")]:
            del sys.modules[name]
        for name in (name for name in MODULES if name != self.moduleName and hasattr(slicer.modules, name.lower())):
            slicer.util.reloadScriptedModule(name)
        ScriptedLoadableModuleWidget.onReload(self)
