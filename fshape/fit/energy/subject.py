"""One summand of the paper's J, equation (78):

    ½ |v|²_V  +  ½ γ_f |ζ|²  +  ½ γ_W g((x̃, f̃), (xⁱ, fⁱ)),        x̃ = φ₁(x),  f̃ = f + ζ.

γ_f is `residual_weight`, γ_W is `data_weight`, and γ_V is 1. The gain and the roughness are ours; see docs/method.md.
Each term is a pure function, and `subject_energy` adds them up. Threads or Dask only map it over batches of subjects.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from fshape._util.arrays import Array, Indices, Points, times
from fshape.model.gain import gain_cost
from fshape.model.geodesic import Flow, Shot
from fshape.model.guide import GuideTargets
from fshape.model.landmarks import TemplateLandmarks
from fshape.model.metamorphosis import Metamorphosis
from fshape.model.overlap import BlindSpots, Window
from fshape.model.signal_metric import BoundedVariation, SignalMetric
from fshape.model.slivers import Slivers
from fshape.model.varifold import TargetVarifolds, TemplateVarifold
from fshape.optimize.blocks import Blocks

LANDMARK_WEIGHT = 40.0
SLIVER_WEIGHT = 0.5
SUBJECT_BLOCKS = ("momenta", "signal_velocity", "gains")  # each has a row a subject


@dataclass(frozen=True)
class SubjectModel:
    """What all subjects share during a stage."""

    flow: Flow
    dynamics: Flow | Metamorphosis
    metric: SignalMetric  # with γ_f in it
    controls: Indices  # the nodes that carry momenta
    template_varifold: TemplateVarifold
    roughness: sparse.csr_matrix | None  # γ_f ℓ² L
    variation: BoundedVariation | None
    gain_basis: Array  # (patches, gains, channels)
    gain_weight: float
    data_weight: float
    landmarks: TemplateLandmarks | None
    slivers: Slivers | None

    def shoot(self, nodes: Points, own: Blocks) -> Shot:
        """The geodesics from the template's nodes, by the equations (76) or, in a metamorphosis, (71)."""
        starts = np.repeat(nodes[None], len(own["momenta"]), axis=0)
        return self.dynamics.shoot(starts, starts[:, self.controls], own["momenta"], own["signal_velocity"])

    def signal(self, change: Array, gains: Array) -> Array:
        """f̃ = f + ζ of equation (79) on the patches, where ζ is a change on the nodes plus Σ gain · basis."""
        gained = np.einsum("ntc,btc->bnc", self.gain_basis, gains)
        return self.template_varifold.patches.signal + times(self.template_varifold.interpolation, change) + gained


class Batch(NamedTuple):
    """Some subjects' data for one stage."""

    targets: TargetVarifolds
    window: Window | None
    blind_spots: BlindSpots | None
    landmarks: Array  # (subjects, landmarks, 3)
    facing: Array | None  # of the slivers
    guide: GuideTargets | None = None


# A term's value, and its gradient in the quantities that it reads. These are a subject's blocks, the `controls` at the
# start of the geodesic, and at its end the `points` x̃ and the `change` of signal.
Term: TypeAlias = tuple[float, Blocks]


def deformation_penalty(model: SubjectModel, batch: Batch, at: Blocks) -> Term:
    """½ |v|²_V = ½ p·K p, the Hamiltonian at the start of the geodesic: equation (77)."""
    energies, on_controls, on_momenta = model.flow.energy(at["controls"], at["momenta"])
    return energies.sum(), {"controls": on_controls, "momenta": on_momenta}


def residual_penalty(model: SubjectModel, batch: Batch, at: Blocks) -> Term:
    """½ γ_f h·D h for the signal's velocity h: equation (72), or (77) in the tangential model, where ζ = h."""
    momentum = model.metric.lowered(at["signal_velocity"])
    return np.sum(momentum * at["signal_velocity"]) / 2, {"signal_velocity": momentum}


def gain_penalty(model: SubjectModel, batch: Batch, at: Blocks) -> Term:
    """gain_weight · cost(g), the small penalty on a broad gain on the signal. It is not in the paper."""
    cost, gradient = gain_cost(at["gains"])
    return model.gain_weight * cost, {"gains": model.gain_weight * gradient}


def roughness_penalty(model: SubjectModel, batch: Batch, at: Blocks) -> Term:
    """½ γ_f ℓ² |∇ζ|². It is not in the paper, and forbids the oscillations that cancel mass in its section 9.1."""
    if model.roughness is None:
        return 0.0, {}
    gradient = times(model.roughness, at["change"])
    return np.sum(gradient * at["change"]) / 2, {"change": gradient}


def variation_penalty(model: SubjectModel, batch: Batch, at: Blocks) -> Term:
    """γ_f |ζ|_BV, which under `signal_metric="bv"` takes the place of most of the residual's other penalties."""
    if model.variation is None:
        return 0.0, {}
    cost, gradient = model.variation.cost(at["change"])
    return cost, {"change": gradient}


def varifold_term(model: SubjectModel, batch: Batch, at: Blocks) -> Term:
    """½ γ_W g = ½ γ_W ‖μ(x̃, f̃) - μ(xⁱ, fⁱ)‖², the data term of equation (78)."""
    varifold, weight = model.template_varifold, model.data_weight
    diracs, to_points = varifold.diracs(at["points"], model.signal(at["change"], at["gains"]))
    pullbacks = []
    for adjustment in (batch.blind_spots, batch.window):
        if adjustment is not None:
            diracs, pullback = adjustment.applied(diracs)
            pullbacks.append(pullback)
    distances, gradient = batch.targets.distances(model.flow.backend, diracs)
    for pullback in reversed(pullbacks):
        gradient = pullback(gradient)
    return weight * distances.sum() / 2, {
        "points": weight * to_points(gradient),
        "change": weight * times(varifold.spreading, gradient.signal),
        "gains": weight * np.einsum("ntc,bnc->btc", model.gain_basis, gradient.signal),
    }


def landmark_term(model: SubjectModel, batch: Batch, at: Blocks) -> Term:
    """weight Σ ρ(|φ₁(l) - y|), a second data term beside that of equation (78)."""
    if model.landmarks is None:
        return 0.0, {}
    value, gradient = model.landmarks.distances(at["points"], batch.landmarks)
    return LANDMARK_WEIGHT * value, {"points": LANDMARK_WEIGHT * gradient}


def guide_term(model: SubjectModel, batch: Batch, at: Blocks) -> Term:
    """Σ w ρ(gⁱ(φ₁(x)) - g(x)), which compares a guide point by point. It is not in the paper."""
    if batch.guide is None:
        return 0.0, {}
    varifold = model.template_varifold
    value, gradient = batch.guide.misfit(model.flow.backend, varifold.centres(at["points"]))
    return value, {"points": times(varifold.spreading, gradient)}


def sliver_penalty(model: SubjectModel, batch: Batch, at: Blocks) -> Term:
    """On thin triangles that are about to turn over. It is not in the paper."""
    if model.slivers is None or batch.facing is None:
        return 0.0, {}
    cost, on_controls, on_momenta = model.slivers.penalty(model.flow, at["controls"], at["momenta"], batch.facing)
    return SLIVER_WEIGHT * cost, {"controls": SLIVER_WEIGHT * on_controls, "momenta": SLIVER_WEIGHT * on_momenta}


TERMS = (
    residual_penalty,
    gain_penalty,
    roughness_penalty,
    variation_penalty,
    varifold_term,
    landmark_term,
    guide_term,
    sliver_penalty,
    deformation_penalty,
)


def subject_energy(model: SubjectModel, batch: Batch, nodes: Points, signal: Array, own: Blocks) -> Term:
    """The sum of `TERMS` over a batch, and its gradient: the loops over subjects in Algorithms 1 to 4.

    `nodes` and `signal` are the template's x and its change of f. `own` has the subjects' blocks.
    """
    shot = model.shoot(nodes, own)
    at = own | {"controls": shot.path.states[0][1], "points": shot.points, "change": signal + shot.residual}
    total, gradient = 0.0, {name: np.zeros(values.shape) for name, values in at.items()}
    for term in TERMS:
        value, parts = term(model, batch, at)
        total += value
        for name, part in parts.items():
            gradient[name] += part

    d_nodes, d_controls, d_momenta, d_velocity = shot.pullback(gradient["points"], gradient["change"])
    d_nodes[:, model.controls] += d_controls + gradient["controls"]
    return float(total), {
        "nodes": d_nodes.sum(axis=0),
        "signal": gradient["change"].sum(axis=0),
        "momenta": d_momenta + gradient["momenta"],
        "signal_velocity": d_velocity + gradient["signal_velocity"],
        "gains": gradient["gains"],
    }
