"""What was wrong with a bag's clock: notes where it was mended, losses where not."""

from dataclasses import dataclass, field

from los_relay_search.terminal_text import printable

_MOST_NAMED = 4
_UNITS = (("years", 365.25 * 86400), ("days", 86400.0), ("h", 3600.0), ("min", 60.0))


@dataclass
class ClockFindings:
    """Sentences, each with the places that it is about. A bad clock may step a thousand times."""

    _notes: dict[str, list[str]] = field(default_factory=dict)
    _losses: dict[str, list[str]] = field(default_factory=dict)

    def note(self, sentence: str, place: str) -> None:
        """Add something that leaves the result whole. The places go in the sentence's `{}`."""
        self._notes.setdefault(sentence, []).append(place)

    def lose(self, sentence: str, place: str) -> None:
        """Add something that makes the result partial."""
        self._losses.setdefault(sentence, []).append(place)

    @property
    def notes(self) -> list[str]:
        """The notes, as sentences."""
        return _filled(self._notes)

    @property
    def losses(self) -> list[str]:
        """The losses, as clauses."""
        return _filled(self._losses)


def step(size_s: float, at_s: float) -> str:
    """Name a step of a clock."""
    return f"{'forward' if size_s > 0 else 'back'} {span(size_s, at_s)}"


def span(size_s: float, at_s: float) -> str:
    """Name a length of time, and when it began."""
    unit, unit_s = next((each for each in _UNITS if abs(size_s) >= 2 * each[1]), ("s", 1.0))
    return f"{round(abs(size_s) / unit_s, 1):g} {unit} at {max(at_s, 0):.0f} s"


def _filled(sentences: dict[str, list[str]]) -> list[str]:
    filled = []
    for sentence, places in sentences.items():
        named = list(dict.fromkeys(places))
        if len(named) > _MOST_NAMED:
            named[_MOST_NAMED:] = [f"and {len(named) - _MOST_NAMED} more"]
        filled.append(printable(sentence.replace("{}", ", ".join(named), 1)))
    return filled
