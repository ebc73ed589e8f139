"""Checks that take too long for the tests, or that need more of the machine."""
