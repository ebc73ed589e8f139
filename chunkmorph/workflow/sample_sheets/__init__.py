"""Sample sheets: the CSV files that list the items of a batch."""

from chunkmorph.workflow.sample_sheets.items import items_from_sample_sheet

__all__ = ["items_from_sample_sheet"]
