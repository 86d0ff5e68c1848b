import sys

from atmosindy.cli.main import run_as_process

sys.exit(run_as_process())
