import ast
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
# A package may import only from those on a lower row. The other modules in fshape/ are the lowest.
LAYERS = [
    {"kernels", "mesh", "optimize", "tables"},
    {"model", "prepare", "synthetic"},
    {"fit"},
    {"stats"},
    {"report"},
    {"io"},
    {"cli"},
    {"__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS, 1) for name in names}


def imports(file):
    """What a file imports, but for the late import by which a `save` method reaches its writer."""
    tree = ast.parse(file.read_text(encoding="utf-8"))
    late = {node for f in ast.walk(tree) if isinstance(f, ast.FunctionDef) and f.name == "save" for node in ast.walk(f)}
    for node in set(ast.walk(tree)) - late:
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_one_way():
    files = [file for file in (ROOT / "fshape").rglob("*.py") if file != ROOT / "fshape/__init__.py"]
    assert {file.relative_to(ROOT).parts[1] for file in files if file.parent.name != "fshape"} <= set(LEVEL)
    for file in files:
        own = file.relative_to(ROOT).parts[1].removesuffix(".py")
        for name in imports(file):
            top, other, *_ = [*name.split("."), ""]
            assert top not in ("fshape_slicer", "slicer", "qt", "Testing"), f"{file} imports {name}"
            if top == "fshape" and other in LEVEL and other != own:
                assert LEVEL[other] < LEVEL.get(own, 0), f"{file} imports {name}"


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
