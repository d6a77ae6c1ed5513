"""The words that an experiment's file gives, under `labels`, for the names in its report."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Naming:
    words: Mapping[str, str] = field(default_factory=dict)  # by each name, in lower case

    def of(self, name: str, usual: str | None = None) -> str:
        """The user's words for a name, or else the `usual` ones, or else the name."""
        return self.words.get(name.lower(), usual or name)

    def of_label(self, label: str) -> str:
        """For one such as "pa schedule=latest", as a whole or else name by name."""
        parts = (part.partition("=") for part in label.split(" "))
        return self.of(label, " ".join(self.of(name) + sign + value for name, sign, value in parts))


UNCHANGED = Naming()


def names_in(label: str) -> set[str]:
    """All that `of_label` looks up for it."""
    return {label.lower(), *(part.partition("=")[0].lower() for part in label.split(" "))} - {""}
