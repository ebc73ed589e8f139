"""Helpers for programs that fork, and a program that forks while its other threads read every input.

`python -m tests.core.process.forking FORKS OUTPUT INPUT ...` saves its results with names that start with
OUTPUT, and prints the exit status of each child.
"""

import faulthandler
import multiprocessing
import sys
import threading

import numpy as np

import chunkmorph as cm

SECONDS_UNTIL_HUNG = 60


def status_of_child(function, *arguments):
    """Call a function in a forked child, and return its exit status. One that hangs says where."""

    def watched():
        faulthandler.dump_traceback_later(SECONDS_UNTIL_HUNG, exit=True)
        function(*arguments)

    child = multiprocessing.get_context("fork").Process(target=watched)
    child.start()
    child.join()
    return child.exitcode


def fork_during_runs(forks, output, names):
    images = [cm.imread(name) for name in names]
    pixels = images[0].compute()
    stop = threading.Event()
    failures = []

    def check(image):
        np.testing.assert_array_equal(cm.erosion(image).compute(tile=32, workers=2), cm.erosion(pixels))

    def keep_reading(order):
        try:
            while not stop.is_set():
                for name in order:
                    check(cm.imread(name))
        except Exception as error:
            failures.append(error)

    def in_child(number):
        for image in [*images, *map(cm.imread, names)]:
            check(image)
        images[0].save(f"{output}{number}.zarr", chunks=(32, 32), shards=(64, 64))
        check(cm.imread(f"{output}{number}.zarr"))

    for image in images:
        check(image)
    threads = [threading.Thread(target=keep_reading, args=(order,)) for order in (names, names[::-1])]
    for thread in threads:
        thread.start()
    print(*(status_of_child(in_child, number) for number in range(forks)))
    stop.set()
    for thread in threads:
        thread.join()
    assert not failures, failures


if __name__ == "__main__":
    fork_during_runs(int(sys.argv[1]), sys.argv[2], sys.argv[3:])
