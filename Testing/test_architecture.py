"""The layers themselves are held by import-linter; see pyproject.toml."""

import ast
import inspect
import re
import subprocess
import sys
from importlib import import_module
from operator import attrgetter
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = sorted(path for package in ("fshape", "fshape_slicer") for path in (ROOT / package).rglob("*.py"))


def private_names(tree):
    """Those that a module reads from an object other than `self`, and those that it defines."""
    reads, defines = set(), {"_replace", "_asdict", "_fields", "_exit"}  # public names of the standard library
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) != "self":
            reads.add(node.attr)
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            defines.add(node.attr)
        elif isinstance(node, ast.FunctionDef | ast.AnnAssign):
            defines.add(getattr(node, "name", None) or getattr(node.target, "id", ""))
    return {name for name in reads if name.startswith("_") and not name.endswith("__")}, defines


def test_no_module_reads_anothers_private_attributes():
    for file in SOURCES:
        reads, defines = private_names(ast.parse(file.read_text(encoding="utf-8")))
        assert not reads - defines, file


def test_every_public_function_describes_each_argument():
    modules = [import_module(name) for name in ("fshape", "fshape.stats", "fshape.report", "fshape.synthetic")]
    for item in (getattr(module, name) for module in modules for name in module.__all__):
        if inspect.isfunction(item):
            words = set(re.findall(r"\w+", item.__doc__ or ""))
            assert not set(inspect.signature(item).parameters) - words, item.__name__
            assert words & {"Returns", "Writes"}, item.__name__


def test_the_map_of_the_paper_names_what_exists():
    page = (ROOT / "docs/maintainers/architecture.md").read_text(encoding="utf-8")
    names = re.findall(r"`([\w/]+\.py)`(?:: `([\w.]+)`)?", page)
    assert len(names) > 20
    for file, name in names:
        module = import_module(f"fshape.{file.removesuffix('.py').replace('/', '.')}")
        assert not name or attrgetter(name)(module)


def run_without(modules, script):
    hidden = f"import sys; sys.modules.update(dict.fromkeys({modules.split()}))\n"
    done = subprocess.run([sys.executable, "-c", hidden + script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_help_loads_nothing_heavy():
    done = run_without("numpy scipy vtkmodules numba", "from fshape.cli.main import main; main(['atlas', '--help'])")
    assert "--deformation-width" in done.stdout


def test_numpy_scipy_and_vtk_are_enough_for_the_main_job(tmp_path):
    script = (
        "import fshape; from Testing.shapes import loop\n"
        "[getattr(fshape, name) for name in fshape.__all__]\n"
        "atlas = fshape.estimate_atlas([loop(30), loop(30, (1.2, 1))], fshape.Settings(iterations=10))\n"
        f"atlas.save({str(tmp_path)!r}); print(fshape.load({str(tmp_path)!r}).settings.backend)"
    )
    done = run_without("numba pykeops sklearn nibabel openpyxl threadpoolctl distributed matplotlib", script)
    assert done.stdout.strip() == "numpy"
    assert "much slower" in done.stderr
