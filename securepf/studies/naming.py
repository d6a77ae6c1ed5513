"""What a report calls an experiment's settings.

A *label* is a name with its settings, such as "pa schedule=latest", or settings alone. A report
leaves out the settings that all labels share, and uses the words that the file gives in `labels`.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Naming:
    words: Mapping[str, str] = field(default_factory=dict)  # by each name, in lower case
    shared: Mapping[str, list[str]] = field(default_factory=dict)  # settings, by axis
    settings: Collection[str] = ()  # the names of all that are set

    def of(self, name: str, usual: str | None = None) -> str:
        """The user's words for a name, or else the `usual` ones, or else the name."""
        return self.words.get(name.lower(), usual or name)

    def of_shared(self) -> list[str]:
        """The settings that `of_label` leaves out."""
        return [self.of_label(part) for parts in self.shared.values() for part in parts]

    def of_column(self, name: str, usual: str) -> str:
        """Words for the setting `epsilon` are not for the epsilon that was measured."""
        return usual if name in self.settings else self.of(name, usual)

    def of_label(self, label: str, axis: str = "", without: Collection[str] = ()) -> str:
        """As a whole, or else name by name. `without` names more settings to leave out."""
        parts = [part.partition("=") for part in label.split(" ")]
        parts = [part for part in parts if not (part[1] and part[0] in without)]
        words = (
            self.of(name) + sign + value
            for name, sign, value in parts
            if name + sign + value not in self.shared.get(axis, ())
        )
        return self.words.get(" ".join(map("".join, parts)).lower(), " ".join(words))


UNCHANGED = Naming()


def shared_settings(labels: Iterable[str]) -> list[str]:
    """Those that several labels all have, unless they are all that one of them says."""
    parts = [label.split(" ") for label in dict.fromkeys(labels) if label]
    if len(parts) < 2:
        return []
    shared = [part for part in parts[0] if "=" in part and all(part in other for other in parts)]
    return [] if shared in parts else shared


def names_in(label: str) -> set[str]:
    """All that `of_label` looks up for it."""
    return {label.lower(), *(part.partition("=")[0].lower() for part in label.split(" "))} - {""}
