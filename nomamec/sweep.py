"""`python -m nomamec.sweep`: plan a sweep from Hydra's command line, then run it."""

import sys

from nomamec.runner.config.main import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
