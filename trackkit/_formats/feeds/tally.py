"""Counting what a feed holds and its table does not."""

from collections import Counter

from trackkit._base.wording import count


class Tally(Counter[tuple[str, str]]):
    """Its keys are a noun and the words that follow it, such as ("report", "with no time")."""

    def notes(self) -> list[str]:
        parts = [f"{count(n, noun)} {rest}".strip() for (noun, rest), n in self.items() if n]
        return [f"skipped {', '.join(parts)}"] if parts else []
