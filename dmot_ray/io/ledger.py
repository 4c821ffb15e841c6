"""The account of what a reader used, and of what it dropped and why."""

from collections import Counter
from dataclasses import dataclass, field

import polars as pl


@dataclass
class Ledger:
    """Lines for the user.

    Attributes:
        notes: What was found or chosen.
        counts: How often each rule applied, by a text such as "rows dropped: no id".
    """

    notes: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)

    def note(self, text: str) -> None:
        """Add a note, once."""
        if text not in self.notes:
            self.notes.append(text)

    def count(self, rule: str, times: float = 1) -> None:
        """Record that a rule applied."""
        if times:
            self.counts[rule] += int(times)

    def drop(self, block: pl.DataFrame, rule: str, bad: pl.Expr) -> pl.DataFrame:
        """Return a block without the rows that are `bad`, or of which that cannot be said."""
        kept = block.filter(~bad.fill_null(True))
        self.count(rule, len(block) - len(kept))
        return kept

    def lines(self) -> list[str]:
        """Return the notes, then the counts."""
        return [*self.notes, *(f"{times:,} {rule}" for rule, times in sorted(self.counts.items()))]
