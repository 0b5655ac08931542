"""The file that keeps a simulation's finished runs. docs/api-simulation.md gives the format."""

import codecs
import json
import os
import re
from pathlib import Path
from typing import Any

import attrs

from toolkit.references.evidence import Decision
from toolkit.simulation.runs import Run

FORMAT, VERSION = "matched-sensitivity simulation", 2

_VERSIONS = range(1, VERSION + 1)
_HEADER_OPENINGS = [json.dumps({"format": FORMAT, "version": each})[:-1] for each in _VERSIONS]
_RUN_OPENINGS = ['{"run": ']
_OUTCOMES = {"failed", *(decision.value for decision in Decision)}

# An editor may change the encoding, and leave white space, a byte order mark or an end-of-file
# mark. A crash may leave NULs.
_ENCODINGS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_PADDING = " \t\r\n\f\ufeff\x1a\0"
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n|\Z)")
_UNFINISHED_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*\\?|[\w.+\\-]*')


@attrs.frozen
class Checkpoint:
    """A header line, then one line of JSON for each run, appended as it finishes."""

    path: Path

    def read(self) -> tuple[dict[str, Any], dict[int, Run]]:
        """The header and the finished runs. Both are empty if no header was written in full."""
        lines = self._whole_lines()
        if not lines:
            return {}, {}
        runs: dict[int, Run] = {}
        header, number = None, 0
        try:
            for line in lines:
                number += 1
                if not (text := line.strip(_PADDING)):
                    continue
                if "\ufffd" in text:
                    raise ValueError("The line is not text.")
                if header is not None:
                    _add(runs, Run(**json.loads(text)), header["analyses"])
                elif not _is_known(header := json.loads(text)):
                    break
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise ValueError(
                f"{self.path} is not a simulation checkpoint, or is damaged in line {number}. Name "
                "another file. If the line is that of a run, you may delete it instead, and the "
                "run will be made again."
            ) from error
        assert header is not None
        if not _is_known(header):
            raise ValueError(
                f"{self.path} has format {header['format']!r}, version {header.get('version')}; "
                f"this release reads {FORMAT!r} up to version {VERSION}. Upgrade the package, or "
                "name another file."
            )
        return header, runs

    def start(self, settings: dict[str, Any]) -> None:
        """Write the header, unless the file holds anything more than the beginning of one."""
        if not self.path.exists() or not self._whole_lines():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.write_bytes(b"")
            self._append(json.dumps({"format": FORMAT, "version": VERSION, **settings}))

    def prepare_to_append(self) -> None:
        """Make the file end with its last whole line, and that line with a newline."""
        kept = "".join(self._whole_lines())
        is_ended = kept.endswith(("\r", "\n"))
        size = len((kept if is_ended else kept.rstrip(_PADDING)).encode(self._encoding()))
        if size < self.path.stat().st_size:
            os.truncate(self.path, size)
        if not is_ended:
            self._append("")

    def record(self, run: Run) -> None:
        self._append(json.dumps(attrs.asdict(run, filter=lambda field, value: value is not None)))

    def _append(self, line: str) -> None:
        with self.path.open("ab") as file:
            file.write(f"{line}\n".encode(self._encoding()))

    def _encoding(self) -> str:
        with self.path.open("rb") as file:
            return _ENCODINGS.get(file.read(2), "utf-8")

    def _whole_lines(self) -> list[str]:
        """The lines with their endings, up to the last that is neither blank nor cut short."""
        lines = _LINE.findall(self.path.read_bytes().decode(self._encoding(), "replace"))
        filled = [index for index, line in enumerate(lines) if line.strip(_PADDING)]
        if filled and _was_cut(lines[filled[-1]], is_header=len(filled) == 1):
            filled.pop()
        return lines[: filled[-1] + 1] if filled else []


def _is_known(header: Any) -> bool:
    return header["format"] == FORMAT and header["version"] in _VERSIONS


def _was_cut(line: str, is_header: bool) -> bool:
    """Whether the file's last line is a write that never finished."""
    text = line.strip(_PADDING)
    try:
        json.loads(text)
    except json.JSONDecodeError as error:
        if not is_header and not line.endswith(("\r", "\n")):
            return True
        # The file may be someone else's, or damaged, so the line must be how one of ours begins.
        openings = _HEADER_OPENINGS if is_header else _RUN_OPENINGS
        is_ours = any(each.startswith(text[: len(each)]) for each in openings)
        return is_ours and bool(_UNFINISHED_TOKEN.fullmatch(text, error.pos))
    return False


def _add(runs: dict[int, Run], run: Run, names: list[str]) -> None:
    """Refuse a damaged run, which the table would otherwise count as no rejection."""
    if type(run.run) is not int or run.run < 0:
        raise ValueError(f"The run's number is {run.run!r}.")
    if run.verdicts.keys() != set(names) or not _OUTCOMES.issuperset(run.verdicts.values()):
        raise ValueError(f"The run's outcomes are {run.outcomes!r}.")
    if runs.setdefault(run.run, run).verdicts != run.verdicts:
        raise ValueError(f"Run {run.run} appears twice, with different outcomes.")
