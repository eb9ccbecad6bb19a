"""`python -m conicast.cli`."""

from conicast.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
