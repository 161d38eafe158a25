"""The names of materials: the user's own, or `matrix` and `inclusion`. Letter case does not tell two apart."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from bimat_iga.problem import rules
from bimat_iga.runtime.errors import InputError

MATERIALS = ("matrix", "inclusion")
"""The names that two materials have unless the user gives others."""
ALL = "all"
_RESERVED = (ALL, "interface")
_ONE_LETTER_OFF = 0.8  # as difflib rates two letters exchanged in a word of six


def material_or_all(value: Any) -> str:
    """Any name may be a material's, but a slip in one of our own words is caught at once."""
    name = rules.identifier(value)
    word = name.lower()
    if word in (*MATERIALS, ALL):
        return word
    for meant in get_close_matches(word, MATERIALS, n=1, cutoff=_ONE_LETTER_OFF):
        if word.isalpha() and len(word) <= len(meant):
            raise InputError(f" is {rules.shown(value)}. Did you mean {meant}?")
    return name


def material_name(value: Any) -> str:
    name = material_or_all(value)
    if name.lower() in _RESERVED:
        raise rules.refuse(value, f"the name of one material, other than {' and '.join(_RESERVED)}")
    return name


def number_or_by_material(item: rules.Rule) -> rules.Rule:
    """One value, or a table of them by material."""
    return lambda value: (rules.by_name(item, material_name) if isinstance(value, Mapping) else item)(value)


def number_of(name: str, names: Sequence[str]) -> int | None:
    """The place of a name among the names, if it has one."""
    return next((number for number, known in enumerate(names) if known.casefold() == name.casefold()), None)


def unknown(name: str, names: Sequence[str]) -> str:
    """What follows a key whose value names none of the materials."""
    return f" is {rules.shown(name)}, which is no material. {rules.nearest(name, names)}"
