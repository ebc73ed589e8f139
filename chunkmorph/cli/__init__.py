"""The command line."""

import signal
import sys
from collections.abc import Sequence

from chunkmorph.errors import ChunkmorphError, RefusedError


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 0 when done, 1 on a failure while running, and 2 on a refusal beforehand."""
    from chunkmorph.cli.app import app

    # As with Ctrl-C, running tasks end and the run's own files go.
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(arguments, prog_name="chunkmorph")
    except ChunkmorphError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, RefusedError) else 1)
    finally:
        signal.signal(signal.SIGTERM, previous)
