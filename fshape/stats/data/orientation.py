"""Which way the eyes of an analysis lie: as the atlas was told for a right eye, or as the analysis is told."""

from collections.abc import Sequence
from dataclasses import replace

from fshape.figures.picture import opposite
from fshape.oct.sectors import Compass
from fshape.stats.data.sample import Sample


def with_compass(
    sample: Sample, temporal: str | None, superior: str | None, centre: Sequence[float] | None = None
) -> tuple[Sample, Compass | None]:
    """Directions that an analysis is given are the template's own axes, whichever eye that is."""
    is_left, stored = bool(sample.template and sample.template.side == "left"), sample.right_eye
    if stored and is_left:
        stored = opposite(stored[0]), stored[1]
    if stored and not (temporal or superior):
        return sample, Compass.from_directions(sample.template, *stored, centre)
    compass = Compass.from_directions(sample.template, temporal, superior, centre)
    given, noted = compass and (compass.directions["temporal"], compass.directions["superior"]), []
    if given and stored and given != stored:
        noted.append(
            f"By what the atlas was told, temporal is {stored[0]} and superior {stored[1]} on its template, but this "
            f"analysis was given {given[0]} and {given[1]}, and names the sides by those. Leave them out, unless the "
            "atlas was told wrong."
        )
    elif given and is_left and not stored:
        noted.append(
            f"The template is a left eye, and temporal was taken to be {given[0]} on it. If that is the direction in a "
            f"right eye, temporal and nasal are swapped: give {opposite(given[0])} here, or state the right eye's "
            "directions once, when the atlas is made."
        )
    return replace(sample, warnings=sample.warnings + noted), compass
