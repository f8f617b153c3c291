"""The command line, as `python -m robust_fe` or by this file's path."""

import os
import sys

if __name__ == "__main__":
    if not __package__:
        # Run by path, as cluster jobs are: import this very copy, whatever PYTHONPATH holds.
        sys.path[0] = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
    from robust_fe.cli import main

    sys.exit(main())
