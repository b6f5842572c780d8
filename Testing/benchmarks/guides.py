"""Matches with a guide, beside the same without: python -m Testing.benchmarks.guides [cortex] [eyes] [visits]

The cortex needs FSHAPE_TEST_DATA.
"""

import io
import os
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

from fshape import Settings, Study, estimate_atlas, register
from fshape.cli.main import main
from fshape.formats.tables.rows import read_table
from fshape.synthetic import synthetic_eyes
from Testing.accuracy import accuracy, shapes_of
from Testing.guides import guided_eyes, hemispheres, parcel_dice
from Testing.shapes import changed


def cortex():
    for names in (("sphere_subject", "sphere_fsaverage5"), ("inflated_a", "inflated_b")):
        pair = hemispheres(Path(os.environ["FSHAPE_TEST_DATA"]), *names)
        by_signal = [changed(shape, signal=shape.arrays["sulc"]) for shape in pair]
        for label, shapes, guide in (
            ("signal", by_signal, ()),
            ("guide", pair, ("sulc",)),
            ("back", pair[::-1], ("sulc",)),
        ):
            start, found = time.monotonic(), register(*shapes, Settings(guide=guide))
            dice = {name: round(value, 3) for name, value in parcel_dice(shapes[0], found.deformed.arrays).items()}
            seconds, folds = time.monotonic() - start, found.quality["folded_cells"]
            print(f"{names[0]}, {label}: {dice}, {folds} folded cells, {seconds:.1f} s", flush=True)


def eyes():
    for kind, raw in (("sector", False), ("wedge", False), ("wedge", True)):
        cohort = guided_eyes(synthetic_eyes(20, seed=300, kind=kind, raw=raw))
        for guide in ((), ("guide",)):
            found = accuracy(estimate_atlas(shapes_of(cohort), Settings(guide=guide)), cohort, kind)
            print(f"{kind}{', off centre' * raw}, {'vessels' if guide else 'thickness'}: {found}", flush=True)


def visits():
    for guide in ("", 'guide = ["en_face"]'):
        with TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
            main(["sample", "scans", "-o", folder])
            file = Path(folder) / "study.toml"
            file.write_text(file.read_text("utf-8").replace("[atlas]", f"[atlas]\n{guide}"), "utf-8")
            Study(file).run()
            rows = read_table(Path(folder) / "results/atlas/sectors/tests.csv")[:6]
        rates = (f"{row['region']} {float(row['effect']):.2f} (p {float(row['p_fwer']):.2f})" for row in rows)
        print(f"{guide or 'thickness'}, in µm a year: {', '.join(rates)}", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("cortex", "eyes", "visits"):
        {"cortex": cortex, "eyes": eyes, "visits": visits}[name]()
