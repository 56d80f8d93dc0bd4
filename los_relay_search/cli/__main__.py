"""Lets `python -m los_relay_search.cli` stand for `los-relay`."""

import sys

from los_relay_search.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
