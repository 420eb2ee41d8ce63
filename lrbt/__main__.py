"""``python -m lrbt``."""

import sys

from lrbt.cli import main

if __name__ == "__main__":
    sys.exit(main())
