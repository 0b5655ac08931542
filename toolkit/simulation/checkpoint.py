"""The file in which a simulation keeps its finished runs. docs/simulation.md gives the format."""

import json
import os
from pathlib import Path
from typing import Any

import attrs

FORMAT, VERSION = "matched-sensitivity simulation", 1

Outcomes = dict[str, str]
"""For each analysis, "rejected", "retained", "falsified", or "failed: " and the reason."""


@attrs.frozen
class Checkpoint:
    """A header line, then one line of JSON for each run, appended as it finishes."""

    path: Path

    def read(self) -> tuple[dict[str, Any], dict[int, Outcomes]]:
        # What follows the last newline is a write that an interruption cut short.
        lines = self.path.read_bytes().split(b"\n")[:-1]
        try:
            header, *records = map(json.loads, lines)
            if header["format"] == FORMAT and header["version"] == VERSION:
                return header, {record["run"]: record["outcomes"] for record in records}
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(
                f"{self.path} is not a simulation checkpoint, or is damaged."
            ) from error
        raise ValueError(
            f"{self.path} has format {header['format']!r}, version {header.get('version')}; "
            f"this release reads {FORMAT!r}, version {VERSION}. Upgrade the package."
        )

    def resume(self, settings: str, analyses: list[str]) -> dict[int, Outcomes]:
        """Start the file, or return its finished runs if it was made with the same settings."""
        if not self.path.exists() or not self.path.stat().st_size:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._append(
                {"format": FORMAT, "version": VERSION, "settings": settings, "analyses": analyses}
            )
        header, runs = self.read()
        if header["settings"] != settings:
            raise ValueError(
                f"{self.path} holds runs of other settings: the generator, the analyses, alpha or "
                "the seed differ, or so does Python's version. Name another file, or delete it."
            )
        os.truncate(self.path, self.path.read_bytes().rindex(b"\n") + 1)
        return runs

    def record(self, run: int, outcomes: Outcomes) -> None:
        self._append({"run": run, "outcomes": outcomes})

    def _append(self, record: dict[str, Any]) -> None:
        with self.path.open("ab") as file:
            file.write(json.dumps(record).encode() + b"\n")
