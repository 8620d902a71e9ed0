"""`python -m jumpfit`."""

import sys

from jumpfit._cli import main

if __name__ == "__main__":
    sys.exit(main())
