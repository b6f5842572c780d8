"""CMake's installed tree, the catalog entry and the worker's requirements."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest

ROOT, STAND_IN = Path(__file__).parents[2], Path(__file__).with_name("standin")
# What version 1.0.1 of the catalog's schema demands of the keys that the entry uses.
SCHEMA = {
    "required": ["$schema", "category", "scm_url"],
    "additionalProperties": False,
    "properties": {
        **{name: {"type": "string"} for name in ("$schema", "category", "scm_url", "scm_revision")},
        "build_subdirectory": {"type": "string"},
        "build_dependencies": {"type": "array", "items": {"type": "string"}},
        "tier": {"type": "integer", "minimum": 1, "maximum": 5},
    },
}


def files_in(folder, start):
    paths = [path.relative_to(start) for path in folder.rglob("*") if path.is_file()]
    return {path.as_posix() for path in paths if "__pycache__" not in path.parts and not path.name.startswith(".")}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    if not all(map(shutil.which, ("cmake", "make", "g++"))):
        pytest.skip("Configuring needs cmake, make and g++")
    folder = tmp_path_factory.mktemp("extension")
    for arguments in (
        ["-S", ROOT, "-B", folder / "build", f"-DSlicer_DIR={STAND_IN}", "-DBUILD_TESTING=ON"],
        ["--build", folder / "build"],
        ["--install", folder / "build", "--prefix", folder / "installed"],
    ):
        subprocess.run(["cmake", *arguments], check=True, capture_output=True)
    return folder / "installed" / "qt-scripted-modules"


def test_every_file_on_disk_is_installed(installed):
    expected = files_in(ROOT / "fshape", ROOT) | files_in(ROOT / "fshape_slicer", ROOT)
    for module in ("FshapeAtlas", "FshapeRegistration"):
        own = files_in(ROOT / module, ROOT / module) - {"CMakeLists.txt"}
        assert not own & expected and f"Resources/Icons/{module}.png" in own
        expected |= own
    assert files_in(installed, installed) == expected


def test_a_registration_runs_from_the_installed_tree_with_slicers_packages_alone(installed, tmp_path):
    script = f"""
import sys
sys.path[:0] = [{str(installed)!r}]
for name in ("qt", "PySide6", "numba", "threadpoolctl", "nibabel", "nrrd", "openpyxl", "sklearn"):  # the worker's
    sys.modules[name] = None
import runpy, slicer, fshape_slicer, fshape
for name in fshape_slicer.__all__:
    getattr(fshape_slicer, name)
runpy.run_path({str(STAND_IN / "headless.py")!r})["start"]({str(tmp_path)!r})
settings = fshape.Settings(stages=1, iterations=2, backend="numpy")
match = fshape_slicer.register(*fshape_slicer.load_sample_eyes(2, 150), settings, signal="thickness")
print(fshape.__file__, fshape_slicer.__file__, match.result.quality["mean_distance"], sep="\\n")
"""
    done = subprocess.run([sys.executable, "-I", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    *files, distance = done.stdout.splitlines()
    assert [Path(file).parents[1] for file in files] == [installed, installed] and float(distance) < 0.05


def test_the_catalog_entry_agrees_with_cmake_and_the_files():
    entry, text = json.loads((ROOT / "Fshape.json").read_text()), (ROOT / "CMakeLists.txt").read_text()
    jsonschema.validate(entry, SCHEMA)
    values = dict(re.findall(r'^set\(EXTENSION_(\w+) "([^"$]+)"\)$', text, re.MULTILINE))
    assert "project(Fshape)" in text and entry["scm_url"] == values["HOMEPAGE"] + ".git"
    for address in (values["ICONURL"], *values["SCREENSHOTURLS"].split()):
        assert (ROOT / address[address.index("Resources/") :]).is_file()
    assert f'HOMEPAGE = "{values["HOMEPAGE"]}"' in (ROOT / "fshape_slicer/module.py").read_text(encoding="utf-8")
    assert not list(ROOT.glob("*.py"))


def test_the_worker_installs_what_the_package_depends_on():
    block = re.search(r"^dependencies = \[(.*?)^\]", (ROOT / "pyproject.toml").read_text(), re.MULTILINE | re.DOTALL)
    wanted = {line for line in re.findall(r'"(.+)"', block[1]) if not line.startswith(("vtk", "pykeops"))}
    lines = (ROOT / "fshape_slicer" / "worker" / "requirements.txt").read_text().splitlines()
    bounded = [line for line in lines if not line.startswith("#")]
    assert all(re.search(r",<[\d.]+", line) for line in bounded)
    assert {line if line in wanted else re.sub(r",<[\d.]+", "", line) for line in bounded} == wanted
