"""Runs the command line, as `python -m optcharge`."""

from optcharge.cli import main

if __name__ == "__main__":
    main()
