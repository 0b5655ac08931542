"""The file in which a simulation keeps its finished runs. docs/simulation.md gives the format."""

import json
import os
from pathlib import Path
from typing import Any

import attrs

from toolkit.simulation.runs import Run

FORMAT, VERSION = "matched-sensitivity simulation", 2


@attrs.frozen
class Checkpoint:
    """A header line, then one line of JSON for each run, appended as it finishes."""

    path: Path

    def read(self) -> tuple[dict[str, Any], dict[int, Run]]:
        # What follows the last newline is a write that an interruption cut short.
        lines = self.path.read_bytes().split(b"\n")[:-1]
        try:
            header, *records = map(json.loads, lines)
            if header["format"] == FORMAT and header["version"] in range(1, VERSION + 1):
                return header, {record["run"]: Run(**record) for record in records}
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(
                f"{self.path} is not a simulation checkpoint, or is damaged. Name another file."
            ) from error
        raise ValueError(
            f"{self.path} has format {header['format']!r}, version {header.get('version')}; "
            f"this release reads {FORMAT!r} up to version {VERSION}. Upgrade the package, or name "
            "another file."
        )

    def start(self, settings: dict[str, Any]) -> None:
        """Write the header, unless the file has been started already."""
        if not self.path.exists() or not self.path.stat().st_size:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._append({"format": FORMAT, "version": VERSION, **settings})

    def drop_unfinished_line(self) -> None:
        os.truncate(self.path, self.path.read_bytes().rindex(b"\n") + 1)

    def record(self, run: Run) -> None:
        self._append(attrs.asdict(run, filter=lambda field, value: value is not None))

    def _append(self, record: dict[str, Any]) -> None:
        with self.path.open("ab") as file:
            file.write(json.dumps(record).encode() + b"\n")
