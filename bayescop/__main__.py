"""`python -m bayescop` is the command."""

from bayescop.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
