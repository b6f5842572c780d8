import sys

from fshape.cli.main import main

sys.exit(main())
