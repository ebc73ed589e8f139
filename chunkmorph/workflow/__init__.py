"""Workflow and config files: parsing, checking, and turning them into lazy images."""
