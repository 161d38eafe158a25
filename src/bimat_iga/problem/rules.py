"""Rules that turn what a user typed into clean values, and the record that applies them.

A rule is a function that returns the clean form of a typed value, or raises an InputError. A record is a dataclass
whose fields each have a rule, so the problem file and a Python program are refused the same things.

A rule does not know its key, so its message begins in mid-sentence: " is -1. Give a number above 0." Each enclosing
list and record puts its own part in front, until the message begins with the whole key, such as "domain.size[0]".
"""

import difflib
import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import field, fields
from typing import Any, Self

import numpy as np

from bimat_iga.runtime.errors import InputError

Rule = Callable[[Any], Any]
Point = tuple[float, float]
REQUIRED: Any = object()
"""This is the default of a key that the user must give."""
BROKEN: Any = object()
"""This takes the place of a value that its rule refused, while the remaining checks run."""
_LONGEST_NAME = 64  # This leaves room for the rest of a file's name on any system.
_LONGEST_SHOWN = 60  # A refused value may be a whole table, so a message shows only so many characters.
_MOST_FAULTS = 20  # No more are reported from one list, where a single slip may repeat in every entry.
_MOST_TABLES = 10_000  # One list may hold so many, which is far more than a part has supports, loads or shapes.
ORDINARY = 1e-100, 1e100
"""The sizes between which a product of three numbers neither vanishes nor overflows."""


class Unstated(str):
    """A default that reads as a word, and can still be told from one that the user gave."""


def shown(value: object) -> str:
    """Write a value for a message, as TOML spells it, and cut it short if it is long."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= _LONGEST_SHOWN else text[: _LONGEST_SHOWN - 3] + "..."


def refuse(value: object, wanted: str) -> InputError:
    return InputError(f" is {shown(value)}. Give {wanted}.")


@contextmanager
def under(prefix: str) -> Iterator[None]:
    """Put a key, or a part of one, in front of the messages of any InputError that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(*(prefix + message for message in error.messages)) from None


def nearest(word: str, known: Sequence[str]) -> str:
    """Write a sentence that suggests the nearest of the known words, or lists them."""
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean {close[0]}?" if close else f"Use one of: {', '.join(known)}."


def number(
    wanted: str = "a finite number", allowed: Callable[[float], bool] = lambda _: True, smallest: float = 0
) -> Rule:
    """Make a rule for a finite number that `allowed` accepts. Unless it is zero, its size must exceed `smallest`."""

    def rule(value: Any) -> float:
        if isinstance(value, str):
            raise refuse(value, f"{wanted}, without quotes")
        is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if is_real and 0 < abs(value) < math.inf and not smallest < abs(value) < ORDINARY[1]:
            raise refuse(value, "a number of ordinary size, in other units if need be")
        if not (is_real and math.isfinite(value) and allowed(value)):
            raise refuse(value, wanted)
        return float(value)

    return rule


finite = number()
positive = number("a number above 0", lambda x: x > 0, ORDINARY[0])
not_negative = number("a number from 0 up", lambda x: x >= 0)


def between(low: float, high: float) -> Rule:
    return number(f"a number from {low:g} to {high:g}", lambda x: low <= x <= high)


def whole(low: int, high: int) -> Rule:
    check = number(f"a whole number from {low} to {high}", lambda x: low <= x <= high and x == int(x))
    return lambda value: int(check(value))


def flag(value: Any) -> bool:
    if isinstance(value, str):
        value = {"true": True, "false": False}.get(value.strip().lower(), value)
    if not isinstance(value, bool | np.bool_):
        raise refuse(value, "true or false")
    return bool(value)


def text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise refuse(value, "text in quotes")
    return str(value)


def case_name(value: Any) -> str:
    return text(value).strip()


def identifier(value: Any) -> str:
    """Accept a user's own name if it is safe in a file name and at the head of a column."""
    name = unicodedata.normalize("NFC", text(value).strip())
    if not re.fullmatch(r"[^\W\d_][\w-]*", name) or len(name) > _LONGEST_NAME:
        raise refuse(value, f"a name of up to {_LONGEST_NAME} letters, digits, - and _ that starts with a letter")
    return name


def by_name(item: Rule, names: Rule = identifier) -> Rule:
    """Make a rule for a table whose keys are the user's own names. They must differ by more than letter case."""

    def rule(value: Mapping[str, Any]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        faults: list[str] = []
        for typed, entry in value.items():
            try:
                name = argument(f".{typed}: this name", typed, names)
                if name.casefold() in map(str.casefold, entries):
                    raise InputError(f".{name} is given twice, in different letter case. Keep one.")
                entries[name] = argument(f".{name}", entry, item)
            except InputError as error:
                faults += error.messages
        if faults:
            raise InputError(*faults)
        return entries

    return rule


def choice(*options: str) -> Rule:
    """Make a rule for one of these words. Letter case, and spaces or hyphens for underscores, make no difference."""

    def rule(value: Any) -> str:
        word = re.sub(r"[\s-]+", "_", str(value).strip().lower())
        word = {"yx": "xy", "céa": "cea", "centres": "centers"}.get(word, word)
        if not isinstance(value, str) or word not in options:
            raise InputError(f" is {shown(value)}. {nearest(word, options)}")
        return word

    return rule


def argument(name: str, value: Any, rule: Rule) -> Any:
    """Apply a rule to the argument of a Python function, whose name then leads any message."""
    with under(name):
        return rule(value)


def option(name: str, value: str, *options: str) -> str:
    return argument(name, value, choice(*options))


def listing(item: Rule, wanted: str, least: int = 0, most: float = math.inf) -> Rule:
    """Make a rule for a list of `least` to `most` items, which becomes a tuple. `wanted` describes it in a message."""

    def rule(value: Any) -> tuple[Any, ...]:
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if not isinstance(value, list | tuple) or not least <= len(value) <= most:
            raise refuse(value, wanted)
        items, faults = [], []
        for index, entry in enumerate(value):
            try:
                items.append(item(entry))
            except InputError as error:
                faults += [f"[{index}]{message}" for message in error.messages]
        if faults:
            raise InputError(*faults[:_MOST_FAULTS])
        return tuple(items)

    return rule


def pair(item: Rule) -> Rule:
    return listing(item, "two values in brackets, such as [2, 1]", 2, 2)


def pair_or_one(item: Rule) -> Rule:
    """Make a rule for a pair, for which a single value may stand twice."""
    return lambda value: pair(item)([value, value] if np.isscalar(value) else value)


point = pair(finite)


def direction(value: Any) -> tuple[float, float]:
    x, y = point(value)
    if not (x or y):
        raise refuse(value, "a direction that is not zero, such as [0, -1]")
    return x, y


def vector(value: Any) -> tuple[float, ...]:
    """Accept two components, or three. A z of zero is dropped, so that only what leaves the plane has one."""
    components = listing(finite, "two values in brackets, such as [2, 1], or three for a plate", 2, 3)(value)
    return components if any(components[2:]) else components[:2]


def direction_in_space(value: Any) -> tuple[float, ...]:
    components = vector(value)
    return components if len(components) == 3 else direction(components)


def interval(value: Any) -> tuple[float, float]:
    start, end = point(value)
    if not 0 <= start < end:
        raise refuse(value, "[from, to] with 0 <= from < to")
    return start, end


def table(record: type["Record"]) -> Rule:
    """Make a rule for a nested record, given as such or as a table of its keys."""

    def rule(value: Any) -> Any:
        if isinstance(value, record):
            return value
        if not isinstance(value, Mapping):
            raise refuse(value, f"a table with keys such as {record.known_keys()[0]}")
        with under("."):
            return record.from_table(value)

    return rule


def tables(record: type["Record"]) -> Rule:
    """Make a rule for a list of records. A lone table counts as a list of one."""
    many = listing(table(record), "tables in double brackets, such as [[loads]]", 0, _MOST_TABLES)
    return lambda value: many([value] if isinstance(value, Mapping | record) else value)


def key(rule: Rule, default: Any = REQUIRED) -> Any:
    """Declare a field of a record that obeys the rule. A default of None makes it optional."""
    if isinstance(default, dict):
        return field(default_factory=dict, metadata={"rule": rule})
    return field(default=default, metadata={"rule": rule})


class Record:
    """The base of a problem's frozen dataclasses. It applies each field's rule, and reports all faults together."""

    def __post_init__(self) -> None:
        faults = []
        for entry in fields(self):  # type: ignore[arg-type]
            value = getattr(self, entry.name)
            is_left_out = value is None and entry.default is None
            if "rule" not in entry.metadata or is_left_out:
                continue
            try:
                if value is REQUIRED:
                    raise InputError(" is missing. Add it.")
                value = entry.metadata["rule"](value)
            except InputError as error:
                faults += [entry.name + message for message in error.messages]
                value = BROKEN
            object.__setattr__(self, entry.name, value)
        faults += self._conflicts()
        if faults:
            raise InputError(*faults)

    def _conflicts(self) -> Iterator[str]:
        """Yield the faults that involve several fields, any of which may be BROKEN. Subclasses override this."""
        return iter(())

    def _given(self, names: Sequence[str]) -> list[str]:
        """Select the optional keys that the user gave, whether or not their values are valid."""
        return [name for name in names if getattr(self, name) is not None]

    @classmethod
    def known_keys(cls) -> list[str]:
        return [entry.name for entry in fields(cls) if "rule" in entry.metadata]  # type: ignore[arg-type]

    def entries(self) -> dict[str, Any]:
        """Map the keys to their values. An `Unstated` default gives None, since in a file it would count as stated."""
        values = {name: getattr(self, name) for name in self.known_keys()}
        return {name: None if isinstance(value, Unstated) else value for name, value in values.items()}

    @classmethod
    def from_table(cls, entries: Mapping[str, Any]) -> Self:
        """Build the record from a TOML table. Unknown keys are reported together with the faults of the values."""
        known = cls.known_keys()
        values, faults = {}, []
        for name, value in entries.items():
            clean = str(name).strip().lower()
            if clean not in known:
                faults.append(f"{name} is not a key. {nearest(clean, known)}")
            elif clean in values:
                faults.append(f"{clean} is given twice, in different letter case. Keep one.")
            else:
                values[clean] = value
        try:
            record = cls(**values)
        except InputError as error:
            raise InputError(*faults, *error.messages) from None
        if faults:
            raise InputError(*faults)
        return record


def valid(*values: object) -> bool:
    """Tell whether all these values passed their rules."""
    return all(value is not BROKEN for value in values)
