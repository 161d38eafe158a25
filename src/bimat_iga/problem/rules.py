"""Rules that turn what a user typed into clean values, and the record that applies them.

The same rules serve the problem file and the dataclasses, so both refuse the same things. Every
message starts with its key; an enclosing record puts its own key in front.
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
BROKEN: Any = object()
"""Stands for a value that its rule refused, while the remaining checks run."""
_LONGEST_NAME = 64  # leaves room for the rest of a file's name on any system
_LONGEST_SHOWN = 60  # characters of a refused value, which may be a whole table
_MOST_FAULTS = 20  # reported from one list, where a single slip may repeat in every entry
_MOST_TABLES = 10_000  # in one list: far more than a part has supports, loads or shapes
ORDINARY = 1e-100, 1e100
"""The sizes between which a product of three numbers neither vanishes nor overflows."""


class Unstated(str):
    """A default that reads as a word, and can still be told from one that the user gave."""


def shown(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= _LONGEST_SHOWN else text[: _LONGEST_SHOWN - 3] + "..."


def refuse(value: object, wanted: str) -> InputError:
    return InputError(f" is {shown(value)}. Give {wanted}.")


@contextmanager
def under(lead: str) -> Iterator[None]:
    """Puts a key, or a part of one, in front of the messages of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(*(lead + message for message in error.messages)) from None


def nearest(word: str, known: Sequence[str]) -> str:
    """A sentence that suggests the nearest of the known words, or lists them."""
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean {close[0]}?" if close else f"Use one of: {', '.join(known)}."


def number(
    wanted: str = "a finite number", allowed: Callable[[float], bool] = lambda _: True, smallest: float = 0
) -> Rule:
    def rule(value: Any) -> float:
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if real and 0 < abs(value) < math.inf and not smallest < abs(value) < ORDINARY[1]:
            raise refuse(value, "a number of ordinary size, in other units if need be")
        if not (real and math.isfinite(value) and allowed(value)):
            raise refuse(value, wanted + (", without quotes" if isinstance(value, str) else ""))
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
    """A user's name that is safe in a file name and at the head of a column."""
    name = unicodedata.normalize("NFC", text(value).strip())
    if not re.fullmatch(r"[^\W\d_][\w-]*", name) or len(name) > _LONGEST_NAME:
        raise refuse(value, f"a name of up to {_LONGEST_NAME} letters, digits, - and _ that starts with a letter")
    return name


def by_name(item: Rule, names: Rule = identifier) -> Rule:
    """A table whose keys are the user's own names, which differ by more than letter case."""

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
    def rule(value: Any) -> str:
        word = re.sub(r"[\s-]+", "_", str(value).strip().lower())
        word = {"yx": "xy", "céa": "cea", "centres": "centers"}.get(word, word)
        if not isinstance(value, str) or word not in options:
            raise InputError(f" is {shown(value)}. {nearest(word, options)}")
        return word

    return rule


def argument(name: str, value: Any, rule: Rule) -> Any:
    """A function's argument, held to the same rule as a key in the problem file."""
    with under(name):
        return rule(value)


def option(name: str, value: str, *options: str) -> str:
    return argument(name, value, choice(*options))


def listing(item: Rule, wanted: str, least: int = 0, most: float = math.inf) -> Rule:
    """From `least` to `most` items, as a tuple. `wanted` describes the list to a user who gave something else."""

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
    """A pair, in which a single value serves for both."""
    return lambda value: pair(item)([value, value] if np.isscalar(value) else value)


point = pair(finite)


def direction(value: Any) -> tuple[float, float]:
    x, y = point(value)
    if not (x or y):
        raise refuse(value, "a direction that is not zero, such as [0, -1]")
    return x, y


def interval(value: Any) -> tuple[float, float]:
    start, end = point(value)
    if not 0 <= start < end:
        raise refuse(value, "[from, to] with 0 <= from < to")
    return start, end


def table(record: type["Record"]) -> Rule:
    def rule(value: Any) -> Any:
        if isinstance(value, record):
            return value
        if not isinstance(value, Mapping):
            raise refuse(value, f"a table with keys such as {record.known_keys()[0]}")
        with under("."):
            return record.from_table(value)

    return rule


def tables(record: type["Record"]) -> Rule:
    """A list of tables; a lone table counts as a list of one."""
    many = listing(table(record), "tables in double brackets, such as [[loads]]", 0, _MOST_TABLES)
    return lambda value: many([value] if isinstance(value, Mapping | record) else value)


def key(rule: Rule, default: Any = REQUIRED) -> Any:
    """A dataclass field that obeys the rule. A default of None makes it optional."""
    if isinstance(default, dict):
        return field(default_factory=dict, metadata={"rule": rule})
    return field(default=default, metadata={"rule": rule})


class Record:
    """Base of the frozen dataclasses: cleans every field, and reports all faults together."""

    def __post_init__(self) -> None:
        faults = []
        for entry in fields(self):  # type: ignore[arg-type]
            value = getattr(self, entry.name)
            if "rule" not in entry.metadata or (value is None and entry.default is None):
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
        """Faults that involve several fields, any of which may be BROKEN."""
        return iter(())

    def _given(self, names: Sequence[str]) -> list[str]:
        """Those of these optional keys that have a value, sound or not."""
        return [name for name in names if getattr(self, name) is not None]

    @classmethod
    def known_keys(cls) -> list[str]:
        return [entry.name for entry in fields(cls) if "rule" in entry.metadata]  # type: ignore[arg-type]

    def entries(self) -> dict[str, Any]:
        """The value of each key."""
        return {name: getattr(self, name) for name in self.known_keys()}

    @classmethod
    def from_table(cls, entries: Mapping[str, Any]) -> Self:
        """The record that a TOML table describes."""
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
    """Whether all these values passed their rules."""
    return all(value is not BROKEN for value in values)
