import pytest

from bimat_iga.problem.wording import Units, number, place


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (70000, "70000"),
        (2.1e11, "2.1e11"),
        (9.00001e-6, "9e-6"),
        (-0.0, "0"),
        (0.0123456, "0.01235"),
        (9.99999e-5, "1e-4"),
    ],
)
def test_numbers_read_as_engineers_write_them(value, text):
    assert number(value) == text


def test_a_place_loses_its_rounding_but_not_its_offset():
    assert place((-3e-15, 10002.3456), size=50) == "(0, 10002.35)"


def test_units_are_labelled_only_if_the_length_has_one():
    assert [Units(name).label("E", "stress") for name in ("mm", "m", None)] == ["E (MPa)", "E (Pa)", "E"]
