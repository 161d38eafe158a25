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
_TYPO_SIMILARITY = 0.8  # difflib rates a word of six letters just above this if two of them are exchanged.


def material_or_all(value: Any) -> str:
    """Accept a material's name or "all". Any name will do, unless it looks like a typo for one of MATERIALS."""
    name = rules.identifier(value)
    word = name.lower()
    if word in (*MATERIALS, ALL):
        return word
    similar = get_close_matches(word, MATERIALS, n=1, cutoff=_TYPO_SIMILARITY)
    # A name with an addition, such as "matrix2", is meant as it is.
    if similar and word.isalpha() and len(word) <= len(similar[0]):
        raise InputError(f" is {rules.shown(value)}. Did you mean {similar[0]}?")
    return name


def material_name(value: Any) -> str:
    name = material_or_all(value)
    if name.lower() in _RESERVED:
        raise rules.refuse(value, f"the name of one material, other than {' and '.join(_RESERVED)}")
    return name


def number_or_by_material(item: rules.Rule) -> rules.Rule:
    """Make a rule for one value, or for a table of such values by material."""
    by_material = rules.by_name(item, material_name)
    return lambda value: by_material(value) if isinstance(value, Mapping) else item(value)


def number_of(name: str, names: Sequence[str]) -> int | None:
    """Return the index of a name among the names, or None if it is not there."""
    return next((number for number, known in enumerate(names) if known.casefold() == name.casefold()), None)


def unknown(name: str, names: Sequence[str]) -> str:
    """Word the message that follows a key whose value names none of the materials."""
    return f" is {rules.shown(name)}, which is no material. {rules.nearest(name, names)}"
