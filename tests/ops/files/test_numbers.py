import pytest

from orgmarket.ops.files.ambiguity import Ambiguous
from orgmarket.ops.files.numbers import NumberReader


def read(text, column=(), point_is_usual=False):
    return NumberReader(None, point_is_usual=point_is_usual, column=lambda: column).read(text)


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("12,5", 12.5),
        ("0,125", 0.125),
        ("1234.567", 1234.567),
        ("1,000,000", 1e6),
        ("1.000.000", 1e6),
        ("1.000,5", 1000.5),
        ("1'000.5", 1000.5),
        ("1\u202f000,125", 1000.125),
        (".5", 0.5),
        ("+2.", 2),
        ("1,5E+03", 1500),
        ("１２", 12),
        ("−3", -3),
    ],
)
def test_one_reading(text, number):
    assert read(text) == number


@pytest.mark.parametrize(
    "text", ["1,00,0", "1.2.3", "1 2", "1,000.000,5", "$5", "5k", "(5)", "½", "0x10", "-", "e3"]
)
def test_no_reading(text):
    with pytest.raises(ValueError, match="must be a number"):
        read(text)


@pytest.mark.parametrize(
    ("text", "column", "point_is_usual", "number"),
    [
        ("1,000", ["2.5"], False, 1000),
        ("1,000", ["2,5"], False, 1),
        ("1.000", ["2,5"], True, 1000),
        ("1.000", ["7"], True, 1),
        ("1.000", ["7", "2 000"], False, None),
        ("1,000", ["7"], True, None),
        ("1.000", ["2,5", "2.5"], True, None),
    ],
)
def test_two_readings(text, column, point_is_usual, number):
    if number is None:
        with pytest.raises(Ambiguous):
            read(text, column, point_is_usual)
    else:
        assert read(text, column, point_is_usual) == number
