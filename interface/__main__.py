"""`python -m quasiopt`."""

import sys

from quasiopt._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
