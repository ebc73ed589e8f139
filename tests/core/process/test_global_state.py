"""Using chunkmorph leaves the rest of the process as it was."""

import logging
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import chunkmorph as cm
from chunkmorph.core.process.warning_filters import ignoring_warnings
from tests.support import Watched, output_of, start_python


def test_no_use_changes_the_state_of_the_process_or_keeps_it_from_ending(inputs):
    code = "import sys, tests.core.process.global_state as state; state.print_changes(sys.argv[1:])"
    assert output_of(start_python(code, *inputs)) == ""


def test_a_start_method_that_the_program_chose_stays(inputs):
    code = """
import multiprocessing, chunkmorph as cm
multiprocessing.set_start_method("fork")
cm.imread("blosc.zarr").compute()
print(multiprocessing.get_start_method(allow_none=True))
"""
    assert output_of(start_python(code)) == "fork"


def test_a_command_runs_off_the_main_thread(cli, stored, monkeypatch):
    monkeypatch.setattr(sys, "excepthook", print)
    with ThreadPoolExecutor(1) as pool:
        status, _, _ = pool.submit(cli, "convert", stored, "out.zarr", "--quiet").result()
    assert (status, sys.excepthook, logging.getLogger("chunkmorph").level) == (0, print, logging.NOTSET)


def test_a_filter_that_is_added_while_a_warning_is_ignored_stays():
    warnings.simplefilter("error", FutureWarning)
    with ignoring_warnings(FutureWarning):
        warnings.warn("unseen", FutureWarning, stacklevel=1)
        warnings.simplefilter("error", BytesWarning)
    for category in (FutureWarning, BytesWarning):
        with pytest.raises(category):
            warnings.warn("seen", category, stacklevel=1)


def test_a_progress_bar_leaves_standard_output_alone(monkeypatch, noise):
    monkeypatch.setenv("FORCE_COLOR", "1")  # Rich then takes standard error for a terminal.
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    streams = set()

    class Noting(Watched):
        def __getitem__(self, index):
            streams.add(sys.stdout)
            return super().__getitem__(index)

    cm.asimage(Noting(noise)).compute(progress=True)
    assert streams == {sys.stdout}
