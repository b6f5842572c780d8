"""Times whole `fshape` processes, and prints the accuracy beside each time.

python -m Testing.benchmarks.study [CASE ...] [--seed N] [--repeats N] [--beside COMMIT] [--one-core]

The femurs, skulls, teeth and knees are real, and need FSHAPE_TEST_DATA.
"""

import argparse
import io
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from functools import lru_cache, partial
from pathlib import Path

import nibabel
import numpy as np
from scipy.ndimage import gaussian_filter

import fshape
from fshape.formats.tables.rows import read_table, write_table
from fshape.synthetic import synthetic_eyes
from Testing.accuracy import accuracy
from Testing.knees import BONES, CARTILAGE
from Testing.specimens import landmark_error, specimens
from Testing.stats.simulation import grid

ROOT = Path(__file__).parents[2]
# For each case: how its eyes differ from the paper's study, and its flags.
CASES = {
    "study": ({}, ""),
    "no-signal": ({}, "--no-signal"),
    "free": ({}, "--method free"),
    "metamorphosis": ({}, "--model metamorphosis"),
    "h1": ({}, "--signal-metric h1"),
    "edges-ignored": ({}, "--partial"),
    "fine-template": ({}, "--template-vertices 50000"),
    "patch": ({"kind": "patch"}, ""),
    "patch-h1": ({"kind": "patch"}, "--signal-metric h1"),
    "wedge": ({"kind": "wedge"}, ""),
    "off-centre": ({"raw": True}, ""),
    "full-scans": ({"vertices": 130_000}, ""),
    "510-eyes": ({"count": 510}, ""),
}


@lru_cache(1)
def cohort(**options):
    eyes, folder = synthetic_eyes(**options), tempfile.TemporaryDirectory()
    for name, eye in eyes.items():
        eye.shape.save(Path(folder.name, f"{name}.vtp"))
    return eyes, folder


def timed(arguments, source=ROOT, cores=None):
    """Seconds and the peak memory in MB, of the package in that folder."""
    # Started from here, the process would inherit this one's peak memory, so a small one stands between.
    between = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", between, sys.executable, "-m", "fshape", *map(str, arguments)]
    variables = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its bytecode
    with tempfile.TemporaryDirectory() as empty:
        variables |= {"NUMBA_CACHE_DIR": empty} if arguments[0] == "demo" else {}
        started, pin = time.perf_counter(), cores and partial(os.sched_setaffinity, 0, cores)
        peak = subprocess.check_output(command, cwd=source, env=variables, preexec_fn=pin)
    return time.perf_counter() - started, int(peak) / (2**20 if sys.platform == "darwin" else 2**10)


def eye_atlas(case, seed, folder):
    """The command's arguments, and what judges its result."""
    options, flags = CASES[case]
    eyes, files = cohort(**{"count": 51, "vertices": 5000, "seed": seed} | options)
    arguments = ["atlas", files.name, "--template-vertices", "5700", *flags.split()]
    return arguments, lambda output: accuracy(fshape.load(output), eyes, options.get("kind", "sector"))


def femurs(case, seed, folder):
    arguments = ["atlas", Path(os.environ["FSHAPE_TEST_DATA"], "femurs").absolute(), "--signal", "thickness (mm)"]

    def judged(output):
        distances = [fit.quality["mean_distance"] for fit in fshape.load(output).subjects.values()]
        return f"surface distance {np.mean(distances):.3f} mm"

    return arguments, judged


def skulls(case, seed, folder):
    data = Path(os.environ["FSHAPE_TEST_DATA"]).absolute()
    pair = sorted(specimens(data, "skulls"), key=lambda item: abs(len(item.shape.points) - 80_000))[:2]
    arguments = ["register", *(data / "landmarked/skulls" / item.name for item in pair), "--no-signal"]
    return (
        arguments,
        lambda output: f"landmark error {landmark_error(fshape.load(output).warp(pair[0].landmarks), pair[1]):.3f} mm",
    )


def teeth(case, seed, folder):
    files = sorted(Path(os.environ["FSHAPE_TEST_DATA"], "landmarked/teeth").absolute().glob("*.vtp"))
    return ["atlas", *files, "--no-signal"], lambda output: ""


def knee_surfaces(case, seed, folder):
    """Each bone's lesions get its label beforehand, since earlier versions cannot join labels."""
    source, joined = Path(os.environ["FSHAPE_TEST_DATA"], "knee_visits"), np.arange(256, dtype=np.uint8)
    for bone, lesion in BONES.values():
        joined[lesion] = bone
    rows = []
    for row in read_table(source / "cohort.csv"):
        image = nibabel.load(source / row["file"])
        voxels = joined[np.asarray(image.dataobj)]
        for copy in range(10 if case == "240-knees" else 1):  # each a little larger than the last
            rows.append(row | {name: f"{copy}{row[name]}" for name in ("id", "file", "knee")})
            affine = np.diag([*[1 + copy / 200] * 3, 1]) @ image.affine
            nibabel.Nifti1Image(voxels, affine, image.header).to_filename(folder / rows[-1]["file"])
    write_table(table := folder / "cohort.csv", list(rows[0]), [list(row.values()) for row in rows])
    segments = [word for bone, _ in BONES.values() for word in ("--segment", bone)]
    return ["extract", table, *segments, "--thickness-of", *CARTILAGE.values()], lambda output: ""


def group_test(case, seed, folder):
    """Smooth noise on 10,000 vertices, in two groups of 250."""
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=(500, 100, 100)), (0, 3, 3))
    np.save(folder / "values.npy", noise.reshape(500, -1))
    grid(100).save(folder / "mesh.vtp")
    (folder / "groups.csv").write_text("group\n" + "control\npatient\n" * 250)
    arguments = ["stats", folder / "values.npy", "--mesh", folder / "mesh.vtp", "--covariates", folder / "groups.csv"]
    return [*arguments, "--test", "group"], lambda output: ""


JOBS = dict.fromkeys(CASES, eye_atlas) | {"femurs": femurs, "skulls": skulls, "teeth": teeth, "group-test": group_test}
JOBS |= {"knees": knee_surfaces, "240-knees": knee_surfaces, "first-demo": lambda *_: (["demo"], lambda output: "")}


def run(case, seed, sources, repeats):
    with tempfile.TemporaryDirectory() as name:
        arguments, judged = JOBS[case](case, seed, Path(name))
        outputs = {label: Path(name, label) for label in sources}
        steps = {case: lambda output: [*arguments, "-o", output]}
        if case.endswith("knees"):
            steps["their atlas"] = lambda output: [
                "atlas",
                output / "cohort.csv",
                "--organ",
                "knee",
                "-o",
                f"{output}2",
            ]
        for step, words in steps.items():
            # The versions take turns, since a machine's speed drifts.
            rounds = [
                [timed([*words(outputs[label]), "--overwrite"], *source) for label, source in sources.items()]
                for _ in range(repeats)
            ]
            for label, (seconds, memory) in zip(sources, np.median(rounds, axis=0), strict=True):
                print(f"{step:14}{label:9}{seconds:6.1f} s{memory:6.0f} MB  {judged(outputs[label])}", flush=True)


def checked_out(commit, folder):
    with zipfile.ZipFile(
        io.BytesIO(subprocess.check_output(["git", "archive", "--format=zip", commit], cwd=ROOT))
    ) as files:
        files.extractall(folder)
    return folder


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of: {', '.join(JOBS)}, or all")
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=1, help="of each run; the median is given")
    parser.add_argument(
        "--beside", metavar="COMMIT", help="also times that version, such as the first release, 3865acf"
    )
    parser.add_argument("--one-core", action="store_true", help="also times today's version on one core, on Linux")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        sources = {"today": (ROOT,)} | ({"one core": (ROOT, {min(os.sched_getaffinity(0))})} if given.one_core else {})
        sources |= {given.beside: (checked_out(given.beside, Path(name, "old")),)} if given.beside else {}
        for source in sources.values():  # a first run compiles
            timed(["atlas", cohort(count=3, vertices=2000)[1].name, "-o", Path(name, "warm"), "--overwrite"], *source)
        print(f"{os.cpu_count()} cores, seed {given.seed}")
        for case in JOBS if given.cases == ["all"] else given.cases or list(CASES)[:3]:
            run(case, given.seed, sources, given.repeats)
