"""The command line. This module holds its entry point, and `app` declares the commands and their flags."""

import atexit
import gc
import io
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from chunkmorph.cli.invocation import record_arguments
from chunkmorph.core.errors import ChunkmorphError, ChunkmorphWarning, RefusedError

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class _StopSignal(BaseException):
    """Raised on SIGINT or SIGTERM. Unlike KeyboardInterrupt, it passes through Typer with its notes."""


def _raise_stop_signal(signal_number: int, _frame: object) -> None:
    # A second signal ends the process at once, without waiting for the clean-up.
    for stop_signal in _STOP_SIGNALS:
        signal.signal(stop_signal, signal.SIG_DFL)
    raise _StopSignal(signal_number)


def _print_error(message: str, error: BaseException) -> None:
    """Print `message` to standard error, followed by each distinct note that was added to `error`."""
    notes = dict.fromkeys(getattr(error, "__notes__", ()))
    sys.stdout.flush()
    print("\n".join([message, *notes]), file=sys.stderr, flush=True)


@contextmanager
def _printing_warnings() -> Iterator[None]:
    """Print each distinct warning of chunkmorph's once, as a plain line without Python's source location."""
    show_other = warnings.showwarning
    printed: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *details: Any, **named: Any) -> None:
        if not issubclass(category, ChunkmorphWarning):
            show_other(message, category, *details, **named)
        elif str(message) not in printed:
            printed.add(str(message))
            # In one piece, since the items of a batch warn from several threads.
            print(f"warning: {message}\n", end="", file=sys.stderr, flush=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", ChunkmorphWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _stopping_on_signals() -> Iterator[None]:
    """Raise `_StopSignal` on SIGINT or SIGTERM. Off the main thread, signals are left to the program."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    # A handler that was not set from Python is given as None, and could not be put back.
    numbers = [number for number in _STOP_SIGNALS if is_main_thread and signal.getsignal(number) is not None]
    previous_handlers = {number: signal.signal(number, _raise_stop_signal) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)


@contextmanager
def _restoring_settings() -> Iterator[None]:
    """Put back the logger's level, which --quiet sets, and the hook for exceptions, which Typer replaces."""
    logger = logging.getLogger("chunkmorph")
    level, hook = logger.level, sys.excepthook
    try:
        yield
    finally:
        logger.setLevel(level)
        sys.excepthook = hook


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command that `arguments` give, by default those of the process, and exit.

    The exit status is 0 on success, 1 after a failure while running, and 2 if the request was refused before
    any work. After SIGINT or SIGTERM it is 128 plus the signal's number.
    """
    from chunkmorph.cli.app import app

    # Python's last garbage collections would spend a third of a second on Numba's and Dask's objects,
    # only to free memory that the exit frees anyway. Frozen objects are left out of them.
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name or a symbol may not exist in the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    record_arguments(sys.argv[1:] if arguments is None else arguments)
    with _stopping_on_signals(), _restoring_settings():
        try:
            with _printing_warnings():
                app(arguments, prog_name="chunkmorph")
        except ChunkmorphError as error:
            _print_error(f"error: {error}", error)
            sys.exit(2 if isinstance(error, RefusedError) else 1)
        except _StopSignal as stop:
            has_advice = hasattr(stop, "__notes__")  # a run that can be resumed says so in a note
            _print_error("stopped." if has_advice else "stopped. Run the same command to start again.", stop)
            os._exit(128 + stop.args[0])  # sys.exit would wait for the tasks that are still running
