"""Reads and writes boxes of stored images. Knows nothing of operators."""
