"""Sets up, for one stage, the model that all subjects share."""

from dataclasses import replace

from fshape._util.arrays import Points
from fshape.fit.coarse_mesh import CoarseMesh
from fshape.fit.energy.subject import SubjectModel
from fshape.fit.parameters import Parameters, Stage
from fshape.kernels.interface import DirectionKernel
from fshape.mesh.geometry import Mesh
from fshape.mesh.patches import Patches
from fshape.model.gain import gain_basis, signal_floor
from fshape.model.geodesic import Flow
from fshape.model.landmarks import TemplateLandmarks
from fshape.model.metamorphosis import AreaRatios, Metamorphosis
from fshape.model.signal_metric import BV_SQUARE_SHARE, BoundedVariation, SignalMetric
from fshape.model.slivers import Slivers
from fshape.model.varifold import TargetVarifolds, TemplateVarifold, as_diracs


def subject_model(
    flow: Flow, parameters: Parameters, stage: Stage, coarse: CoarseMesh, mesh: Mesh, fine: Mesh, landmarks: Points
) -> SubjectModel:
    """For the template as it is now, on the nodes (`mesh`) and on its own mesh (`fine`).

    γ_W is divided by the template's own ‖μ‖², so it depends on neither area nor width (compare section 9.3.1).
    """
    settings, (nodes, cells, _), finest = parameters.settings, mesh, parameters.stages[-1].resolution
    patches = finest.patches(Patches.from_mesh(fine, coarse.fine_neighbours))
    if stage.kernel.geometry_width > finest.geometry_width:
        patches = stage.resolution.patches(patches)
    varifold, weight, is_bv = (
        TemplateVarifold.from_mesh(mesh, patches),
        stage.residual_weight,
        settings.signal_metric == "bv",
    )
    metric = SignalMetric.from_mesh(
        nodes, cells, parameters.roughness_length, weight * (BV_SQUARE_SHARE if is_bv else 1)
    )
    is_metamorphosis = settings.model == "metamorphosis" and parameters.has_signal
    unsigned = replace(stage.kernel, direction=DirectionKernel.named("gaussian", 1.0))
    squared_norm = TargetVarifolds.from_diracs(flow.backend, unsigned, as_diracs([patches])).squared_norms[0]
    return SubjectModel(
        flow=flow,
        dynamics=Metamorphosis(flow, metric, AreaRatios.from_mesh(mesh, coarse.controls)) if is_metamorphosis else flow,
        metric=metric,
        controls=coarse.controls,
        template_varifold=varifold,
        roughness=None if is_bv else SignalMetric.from_mesh(nodes, cells, stage.penalty_length, weight).roughness,
        variation=BoundedVariation.from_mesh(nodes, cells, weight) if is_bv else None,
        gain_basis=gain_basis(varifold.interpolation @ coarse.regions, patches.signal - signal_floor(fine)),
        gain_weight=stage.gain_weight,
        data_weight=stage.data_weight / float(squared_norm),
        landmarks=TemplateLandmarks.from_points(landmarks, nodes, cells) if len(landmarks) else None,
        slivers=Slivers.from_cells(fine.points, coarse.thin) if len(coarse.thin) else None,
    )
