"""Runs the `gwnu` command as `python -m gwnu`."""

from gwnu.cli import main

if __name__ == "__main__":
    main()
