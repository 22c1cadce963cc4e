"""`python -m nomamec.sweep`: plan a sweep from Hydra's command line, then run it."""

import atexit
import gc
import sys

from nomamec.runner.config.main import main

if __name__ == "__main__":
    atexit.register(gc.freeze)  # Or Python ends with a second of pointless garbage collection.
    sys.exit(main(sys.argv[1:]))
