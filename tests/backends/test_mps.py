import pytest

from conicast import InputError, solve
from conicast.backends import read_mps

# min x + 3 y - z + 10 with x + 2 y >= 8, 1 <= x <= 4, x = z and z <= 2: x = z = 2, y = 3.
TEXT = """NAME          DIET
ROWS
 N  COST
 G  NEED
 L  CAP
 E  MIX
COLUMNS
    X         COST               1.0   NEED               1.0
    X         CAP                1.0   MIX                1.0
    Y         COST               3.0   NEED               2.0
    Z         COST              -1.0   MIX               -1.0
RHS
    RHS       NEED               8.0   CAP                4.0
    RHS       COST             -10.0
RANGES
    RNG       CAP                3.0
BOUNDS
 UP BND       Z                  2.0
ENDATA
"""


@pytest.fixture
def read(tmp_path):
    def edited(old="", new="", encoding="utf-8"):
        path = tmp_path / "any name.txt"
        path.write_text(TEXT.replace(old, new), encoding=encoding)
        return read_mps(path)

    return edited


@pytest.mark.parametrize(
    "edit", [(), ("\n", "\r\n", "utf-8-sig"), ("Y", "Ü", "utf-16"), ("NEED", "N ED"), ("   ", " ")]
)
def test_ranges_bounds_and_the_constant_are_read(read, edit, capfd):
    result = solve(read(*edit))
    assert result.objective == pytest.approx(19)
    assert result["x"] == pytest.approx([2, 3, 2])
    assert result.dual("rows_lower") == pytest.approx([1.5, 0])
    assert capfd.readouterr() == ("", "")


def test_the_sense_is_read(read):
    assert solve(read("ROWS", "OBJSENSE\n    MAX\nROWS")).status == "unbounded"


def test_a_quadratic_objective_is_read(read):
    """Adding x^2 + x y + y^2 + z^2 / 2 leaves x = 2, y = 3 optimal."""
    model = read("ENDATA", "QUADOBJ\n X X 2\n X Y 1\n Y Y 2\n Z Z 1\nENDATA")
    at_least_two = type(model)(
        minimize=model.minimize,
        subject_to={**model.subject_to, "x": model.variables["x"][0] >= 2},
    )
    assert solve(at_least_two).objective == pytest.approx(19 + 19 + 2)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (" UP BND       Z                  2.0", " BV BND       Z", "'Z' is an integer variable"),
        ("COLUMNS\n", "COLUMNS\n    M  'MARKER'  'INTORG'\n", "'X' is an integer variable"),
        ("8.0", "8,5", "line 13 has '8,5'"),
        ("NEED               2.0", "NEED               two", "line 10 has 'two'"),
        ("NEED               2.0", "NOPE               2.0", "NOPE.* not defined"),
        ("NEED               2.0", "NEED             1e-14", "1e-14"),
        ("RHS\n", "    X         COST               9.0\nRHS\n", "same name"),
        ("ENDATA", "", "no ENDATA"),
        (TEXT, "ENDATA", "no columns|HiGHS"),
    ],
)
def test_what_highs_would_misread_is_refused(read, old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        read(old, new)
