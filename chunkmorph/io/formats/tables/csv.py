"""Writes a table as a CSV file. CSV has no place for a record, so that goes in a hidden file beside it."""

import csv
import hashlib
import io
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from chunkmorph.core.pixel_types import Array
from chunkmorph.io.formats.base import TableOutputFormat
from chunkmorph.io.outputs.output import FileOutput, Provenance
from chunkmorph.io.outputs.table_output import TableOutput
from chunkmorph.io.storage.locations import LocalPath, Location, sync
from chunkmorph.io.storage.sink import Columns

_ROWS_AT_ONCE = 2**15  # limits the memory that the values take as Python objects
_LARGEST_RECORD_BYTES = 2**29
_FIRST_ROUNDED = 2**53  # From here on, a float64 may stand for several whole numbers.


class CsvFormat(TableOutputFormat):
    """Comma-separated values in UTF-8, with a first row of column names."""

    name = "CSV"
    table_suffixes = (".csv",)

    def table_output(self, location: Location, provenance: Provenance) -> TableOutput:
        return CsvOutput(location, provenance)


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _python_values(column: Array) -> Any:
    """Return a column as a list, with 0 and 1 in place of False and True."""
    return column.astype(int).tolist() if column.dtype == bool else column.tolist()


def _batch_of_rows(part: Columns, start: int) -> Iterable[tuple[Any, ...]]:
    """Return up to `_ROWS_AT_ONCE` rows of a part of a table, from the row `start` on."""
    columns = [_python_values(column[start : start + _ROWS_AT_ONCE]) for column in part.values()]
    return zip(*columns, strict=True)


class CsvOutput(FileOutput, TableOutput):
    """A table on its way to a CSV file."""

    kind = "a CSV file"

    @property
    def _record_path(self) -> Path:
        return self.location.path.with_name(f".{self.location.name}.chunkmorph")

    def _was_miswritten(self) -> bool:
        """Return whether whole numbers were spoilt by being saved as floats in the batches that held NaN.

        A table that has floats in all its rows, and has lost no digit by that, is right.
        """
        whole = [name for name, dtype in self.column_types.items() if dtype.hasobject]
        if not whole:
            return False
        has_integers = has_floats = False
        with self.location.path.open(newline="") as file:
            for field in (row[name] for row in csv.DictReader(file) for name in whole):
                if field.removeprefix("-").isdecimal():
                    has_integers = True
                elif abs(float(field)) >= _FIRST_ROUNDED:
                    return True
                elif field != "nan":
                    has_floats = True
        return has_integers and has_floats

    def write(self, parts: Iterable[Columns]) -> int:
        with LocalPath(self._staged_file).writing() as binary_file:
            text_file = io.TextIOWrapper(binary_file, "utf-8", newline="")
            writer = csv.writer(text_file, lineterminator="\n")
            for number, part in enumerate(parts):
                if number == 0:
                    writer.writerow(part.keys())
                row_count = len(next(iter(part.values())))
                for start in range(0, row_count, _ROWS_AT_ONCE):
                    writer.writerows(_batch_of_rows(part, start))
            text_file.detach()  # flushes, and leaves the file for `writing` to close
        return self._staged_file.stat().st_size

    def _read_stored_record(self) -> Mapping[str, Any]:
        if self._record_path.stat().st_size > _LARGEST_RECORD_BYTES:
            return {}
        record = json.loads(self._record_path.read_text())
        is_edited = record["sha256"] != _checksum(self.location.path)
        return {} if is_edited else record

    @property
    def _staged_record(self) -> Path:
        return self._staged_file.with_name("record")

    def complete(self) -> None:
        self._staged_record.write_text(json.dumps(self._make_record(sha256=_checksum(self._staged_file))))

    def _sync_result(self) -> None:
        super()._sync_result()
        sync(self._staged_record)

    def _move_into_place(self) -> None:
        self._staged_record.replace(self._record_path)
        super()._move_into_place()
