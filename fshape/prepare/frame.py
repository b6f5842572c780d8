"""Places all scans in one frame: first a subject's structures together, and from there each by itself."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from fshape._util.arrays import Values
from fshape._util.workers import HERE, Handle, Workers
from fshape.errors import InputError
from fshape.mesh.similarity import MIRROR, Similarity
from fshape.prepare.align import OTHER_SIDE, USUAL_TURN, Alignment, Reference, align, shifted
from fshape.prepare.observations import Observation, PlacedObservation
from fshape.prepare.samples import AlignmentSamples, PosePrior
from fshape.prepare.start import most_typical, traits_of

MOST_REFERENCES = 3  # for a pose that is in doubt


class Scan(NamedTuple):
    name: str
    parts: dict[str, Handle[Observation]]  # by structure
    prior: PosePrior

    def only(self, structure: str) -> "Scan":
        return self._replace(parts={structure: self.parts[structure]})

    @property
    def observation(self) -> Handle[Observation]:
        """Of a scan with one structure."""
        (handle,) = self.parts.values()
        return handle

    def holding(self, observation: Handle[Observation]) -> "Scan":
        return self._replace(parts=dict.fromkeys(self.parts, observation))


def jointly_posed(
    scans: Mapping[str, Scan], organs: Sequence[Sequence[str]], is_estimated: bool, mode: str, workers: Workers
) -> tuple[dict[str, Scan], dict[str, str]]:
    """The scans, each starting from the pose of all its structures together, and the doubts about those poses.

    The template's scan belongs to no organ. A later visit is posed on its organ's most complete one.
    """
    leads = {max(visits, key=lambda name: len(scans[name].parts)): visits for visits in organs}
    template = list(scans.keys() - {name for visits in organs for name in visits})
    names = [*leads, *template] if is_estimated else [*template, *leads]
    poses = find_poses([scans[name] for name in names], len(leads) * is_estimated, mode, workers)[0]
    found = dict(zip(names, poses, strict=True))
    followed = [[lead, *(name for name in own if name != lead)] for lead, own in leads.items() if len(own) > 1]
    calls = [([scans[name]._replace(prior=PosePrior()) for name in own], 0, mode, HERE) for own in followed]
    for (lead, *later), (on_lead, _) in zip(followed, workers.fetch(find_poses, calls), strict=True):
        for name, (pose, doubt) in zip(later, on_lead[1:], strict=True):
            found[name] = Alignment(pose.after(found[lead].pose), doubt or found[lead].doubt)
    posed = {
        name: scan._replace(prior=PosePrior(found[name].pose, False, True, scan.prior.may_host))
        for name, scan in scans.items()
    }
    return posed, {name: item.doubt for name, item in found.items() if item.doubt and name not in template}


def in_common_frame(
    scans: Sequence[Scan], members: int, mode: str, length: float, is_resized: bool, workers: Workers
) -> tuple[list[Handle[PlacedObservation]], int, Similarity]:
    """As `find_poses`, for one structure. Also gives the placement of the fit's frame in the template's coordinates."""
    poses, host = find_poses(scans, members, mode, workers)
    own = workers.fetch(getattr, [(scan.observation, "dimensions") for scan in scans])
    rows = range(members) if members and mode == "none" else [host]
    centres = [poses[row].pose.inverse()(own[row].centroid) for row in rows]
    frame = Similarity((own[0].size if is_resized and not members else length) * np.eye(3), np.mean(centres, axis=0))
    calls = []
    for scan, item, (pose, doubt) in zip(scans, own, poses, strict=True):
        placement = pose.after(frame)
        placement = placement if is_resized else placement.resized(length, placement.inverse()(item.centroid))
        calls.append((scan.observation, placement, doubt))
    return workers.keep(PlacedObservation, calls), host, frame


def find_poses(scans: Sequence[Scan], members: int, mode: str, workers: Workers) -> tuple[list[Alignment], int]:
    """The poses from the template's coordinates to each scan's own, and the scan on which the others were laid.

    The template has the usual pose, size and side of the first `members` scans. Without any, the first is the template.
    """
    rows, host = range(len(scans)), 0
    found = [Alignment(Similarity())] * len(scans)  # from the frame of the host's prior to that of each scan's
    if not members and (mode == "none" or len(scans) == 1):
        return [Alignment(scan.prior.pose) for scan in scans], host
    samples: dict[tuple[int, frozenset[str]], Handle[AlignmentSamples]] = {}

    def sampled(keys: list[tuple[int, frozenset[str]]]) -> list[Handle[AlignmentSamples]]:
        new = list(dict.fromkeys(key for key in keys if key not in samples))
        calls = [([scans[row].parts[name] for name in sorted(names)], scans[row].prior) for row, names in new]
        samples.update(zip(new, workers.keep(AlignmentSamples.from_parts, calls), strict=True))
        return [samples[key] for key in keys]

    if members:
        ranks = [(scan.prior.may_host, len(scan.parts)) for scan in scans[:members]]
        best = max(ranks)
        complete = [row for row in range(members) if ranks[row] == best]
        whole = sampled([(row, frozenset(scans[row].parts)) for row in complete])
        host = complete[most_typical(workers.fetch(traits_of, [(item,) for item in whole]))]
    if mode != "none":
        shared = [frozenset(scan.parts.keys() & scans[host].parts.keys()) for scan in scans]
        if apart := [scan.name for scan, names in zip(scans, shared, strict=True) if not names]:
            raise InputError(
                f"{apart[0]} shares no structure with {scans[host].name}, so it cannot be placed. "
                "Add one, or leave it out."
            )
        pairs = list(zip(sampled(list(enumerate(shared))), sampled([(host, names) for names in shared]), strict=True))
        others = [row for row in rows if row != host]
        laid = dict(zip(others, workers.fetch(_pose_from_host, [(*pairs[row], mode) for row in others]), strict=True))
        sure = [row for row in others if row < members and not laid[row].doubt and shared[row] == shared[host]]
        references = [(pairs[row][0], laid[row].pose) for row in sure[:MOST_REFERENCES]]
        doubted = [row for row in others if laid[row].doubt and references and shared[row] == shared[host]]
        laid |= zip(
            doubted, workers.fetch(_pose_from_host, [(*pairs[row], mode, references) for row in doubted]), strict=True
        )
        found = [laid.get(row, found[row]) for row in rows]
        if members:
            centre = workers.fetch(getattr, [(pairs[host][0], "placement")])[0].offset
            found = _about_the_mean(found, [scan.prior for scan in scans[:members]], centre)
    return [item._replace(pose=scan.prior.pose.after(item.pose)) for scan, item in zip(scans, found, strict=True)], host


def _pose_from_host(
    moving: AlignmentSamples, fixed: AlignmentSamples, mode: str, references: Sequence[Reference] = ()
) -> Alignment:
    """From the frame of the fixed scan's prior to that of the moving one's, like the poses of the `references`."""
    if mode == "translation":
        found = Alignment(shifted(moving, fixed, moving.size_ratio(fixed) * np.eye(3)))
    else:
        to_fixed = fixed.placement.inverse()
        found = align(
            moving, fixed, [(item, to_fixed.after(pose.inverse()).after(item.placement)) for item, pose in references]
        )
    return found._replace(pose=moving.placement.after(found.pose.inverse()).after(fixed.placement.inverse()))


def _about_the_mean(found: list[Alignment], members: list[PosePrior], centre: Values) -> list[Alignment]:
    """The same poses, from the members' usual place, pose, size and side. `centre` is the host's."""
    poses, back = [item.pose for item in found[: len(members)]], Similarity()
    if all(prior.may_mirror for prior in members) and 2 * sum(pose.is_mirror for pose in poses) > len(poses):
        back = Similarity(MIRROR)
    if 2 * sum(item.doubt == OTHER_SIDE for item in found[: len(members)]) > len(members):  # then the host is odd
        found = [item._replace(doubt="" if item.doubt == OTHER_SIDE else OTHER_SIDE) for item in found]
    is_plain = [not pose.after(back).is_mirror for pose in poses]
    turn = _usual_rotation([pose.after(back).rotation for pose, plain in zip(poses, is_plain, strict=True) if plain])
    linear = back.linear @ turn.as_matrix().T / np.exp(np.mean([np.log(pose.scale) for pose in poses]))
    # Where a mirrored scan lies says nothing of where the others do.
    weights = np.array([prior.is_joint or not prior.pose.is_mirror for prior in members]) * is_plain + 1e-12
    usual = Similarity(linear, centre - linear @ np.average([pose(centre) for pose in poses], axis=0, weights=weights))
    return [item._replace(pose=item.pose.after(usual)) for item in found]


def _usual_rotation(rotations: list[Rotation]) -> Rotation:
    """The mean of the largest cluster, so that a few specimens that lie otherwise do not tilt the template."""
    quaternions = np.array([rotation.as_quat() for rotation in rotations])
    is_near = np.abs(quaternions[:200] @ quaternions.T) > np.cos(USUAL_TURN / 2)
    return Rotation.from_quat(quaternions[is_near[is_near.sum(axis=1).argmax()]]).mean()
