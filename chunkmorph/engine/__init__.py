"""The lazy image, planning, the execution patterns and the scheduler. Knows no operator by name."""
