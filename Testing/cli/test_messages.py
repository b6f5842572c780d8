import subprocess
import sys

SCRIPT = """
import logging, sys, warnings
import fshape, fshape.commands.check
from fshape.cli.main import main

def run(*_):
    warnings.warn("of a library", FutureWarning)
    logging.getLogger("library").warning("of its log")
    warnings.warn("of Fshape", fshape.FshapeWarning)

fshape.commands.check.run = run
main(["check", "a.vtp"])
logging.getLogger("library").warning("afterwards")
"""


def test_only_programmers_see_the_warnings_of_libraries():
    def said(*options):
        return subprocess.run([sys.executable, *options, "-c", SCRIPT], capture_output=True, text=True).stderr

    assert said().splitlines() == ["warning: of Fshape", "afterwards"]
    assert "warning: of a library\nof its log\nwarning: of Fshape" in said("-X", "dev")
