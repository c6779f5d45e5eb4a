"""Run the command line as ``python -m cytdigest``."""

import sys

from cytdigest._cli import main

if __name__ == "__main__":
    sys.exit(main())
