"""One atlas of six textured figures from three starts: python -m Testing.paper.starts"""

from itertools import combinations

import numpy as np

from fshape import Settings, estimate_atlas
from Testing.paper.pictures import IMAGES, draw
from Testing.paper.shapes import ellipsoid, gap, statue

FREE = Settings(method="free", align="translation", threads=1)


def cohort(least=2800, most=6500):
    counts = np.linspace(least, most, 6).astype(int)
    return {f"subject {seed + 1}": statue(count, seed) for seed, count in enumerate(counts)}


def starts_for(subjects):
    last = subjects["subject 6"]
    return {"an ellipsoid": ellipsoid(len(last.points), last)} | {
        name: subjects[name] for name in ("subject 4", "subject 2")
    }


def gaps(shapes):
    """The distance and the difference in signal, for each pair."""
    return np.array([(item.distance, item.signal) for item in (gap(*pair) for pair in combinations(shapes, 2))])


def main():
    subjects = cohort()
    templates = {
        f"template from\n{name}": estimate_atlas(subjects, FREE, template=start).template
        for name, start in starts_for(subjects).items()
    }
    words = "{:.2%} of the radius, {:.3f} in signal"
    print("Between subjects, on average:", words.format(*gaps(subjects.values()).mean(axis=0)))
    print("Between templates, at most:", words.format(*gaps(templates.values()).max(axis=0)))
    draw(IMAGES / "paper_starts.png", [subjects, templates])


if __name__ == "__main__":
    main()
