"""The command as a process of its own: `bayescop`, or `python -m bayescop`."""

import gc

from bayescop.cli import main


def program() -> int:
    """Searching the libraries' million lasting objects for garbage, as they load and at exit, takes over a second."""
    gc.set_threshold(100_000)
    try:
        return main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    raise SystemExit(program())
