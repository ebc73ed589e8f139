"""Measures what single tasks allocate."""

import tracemalloc


def peaks_of(owner, method, monkeypatch):
    """Return a list that gets the peak bytes of each call of a method, which must bear being repeated."""
    peaks, call = [], getattr(owner, method)

    def traced(*arguments):
        tracemalloc.start()
        try:
            return call(*arguments), tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    def measured(*arguments):
        result, peak = traced(*arguments)
        if peak > max(peaks, default=0):  # Python's own tables grow now and then, but not twice in a row.
            peak = min(peak, traced(*arguments)[1])
        peaks.append(peak)
        return result

    monkeypatch.setattr(owner, method, measured)
    return peaks
