"""Progress on standard error: a bar on a terminal, and occasional plain lines elsewhere."""

import sys
import time
from typing import Any

#: Work that is over sooner shows nothing, unless progress was asked for.
_QUIET_SECONDS = 2.0
_LINE_SECONDS = 5.0
_LONGEST_SILENCE = 60.0


class Progress:
    """A context that shows how far some work has come, and about how long it has left.

    Attributes
    ----------
    expected : int
        The total that the work is likely to reach, where that is beyond its present goal.
    """

    def __init__(self, label: str, unit: str, setting: bool | None) -> None:
        self._label, self._unit = label, unit
        self._silent = setting is False or sys.stderr is None
        self._began = time.monotonic()
        self._due = self._began + (0.0 if setting else _QUIET_SECONDS)
        self._bar: Any = None
        self._latest = self._printed = ""
        self._title, self.expected = label, 0
        #: The time and the position at which this stage was first shown.
        self._origin: tuple[float, int] | None = None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
        elif self._printed and self._latest != self._printed:
            self._print(self._latest)

    def show(self, done: int, total: int, note: str = "") -> None:
        """Record the position, and display it if it is time to."""
        if self._silent:
            return
        now = time.monotonic()
        elapsed, total = now - self._began, max(total, self.expected)
        since, first = self._origin = self._origin or (now, done)
        parts = [f"{done:,} of {total:,} {self._unit}s" * bool(self._unit), f"{elapsed:.0f} s"]
        if first < done < total:
            parts.append(f"about {(now - since) * (total - done) / (done - first):.0f} s left")
        details = ", ".join(filter(None, [*parts, note]))
        self._latest = f"{self._title}: {100 * done // max(total, 1)}% ({details})"
        if now < self._due:
            return
        if sys.stderr.isatty() or "ipykernel" in sys.modules:
            self._move_bar(done, total, note)
        else:
            self._print(self._latest)
            self._due = now + min(max(_LINE_SECONDS, elapsed / 4), _LONGEST_SILENCE)

    def begin(self, stage: str, unit: str = "", expected: int = 100) -> None:
        """Go on to a stage that is counted afresh: in some unit, or else in per cent."""
        if self._bar is not None:
            self._bar.leave = False
            self._bar.close()
        self._title, self._unit, self.expected = f"{self._label}: {stage}", unit, expected
        self._bar = self._origin = None
        self.show(0, expected)

    def _move_bar(self, done: int, total: int, note: str) -> None:
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(desc=self._title, unit=self._unit or "%", total=total, initial=done)
        self._bar.total = total
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(done - self._bar.n)

    def _print(self, line: str) -> None:
        self._printed = line
        try:
            print(line, file=sys.stderr, flush=True)
        except (OSError, ValueError):  # a closed pipe or a full log must not end a run
            self._silent = True
