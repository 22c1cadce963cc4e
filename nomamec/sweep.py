"""`python -m nomamec.sweep`, the same as `nomamec sweep`."""

import sys

from nomamec.__main__ import main

if __name__ == "__main__":
    sys.exit(main(["sweep", *sys.argv[1:]]))
