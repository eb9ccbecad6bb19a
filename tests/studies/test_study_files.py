"""What a study accepts, what it refuses, and which channels it draws."""

import codecs

import numpy as np
import pytest

from conicast import InputError
from conicast.problems.studies import Study, load_study

TEXT = """\
# Müller's sweep
format_version = 1
title = "Power"
draws = 7
methods = ["central"]

[channel]
size = [2, 4, 8, 12]

[settings]
refine = false

[grid]
sinr_db = [0, 2.5]
"""


def loaded(tmp_path, data):
    path = tmp_path / "study.toml"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_study(path)


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("format_version = 1\n", "").replace("= 7", "= 7.0").encode(),
    ],
    ids=["plain", "notepad", "powershell", "big-endian", "unmarked", "ansi", "cr", "unversioned"],
)
def test_a_file_loads_however_it_was_saved(tmp_path, data):
    study = loaded(tmp_path, data)
    assert (study.title, study.draws, study.settings) == ("Power", 7, {"refine": False})
    assert study.points == [{"sinr_db": 0}, {"sinr_db": 2.5}]


def test_a_label_in_an_unknown_code_page_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="UTF-8"):
        loaded(tmp_path, TEXT.replace("Power", "Größe").encode("cp1252"))


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ("draws", "drwas", "did you mean 'draws'"),
        ("[channel]", "[Channels]", "did you mean 'channel'"),
        ("sinr_db", "sinr", "did you mean 'sinr_db'"),
        ("refine", "refined", "did you mean 'refine'"),
        ('"central"', '"centrall"', "did you mean 'central'"),
        ("refine = false", "seed = 3", "above the first"),
        ("draws = 7", "refine = true", r"belongs in \[settings\]"),
        ("[settings]", "shadowing_db = 4\n[settings]", "with model macro"),
        ("= false", '= "false"', "true or false"),
        ("= false", "= False", "lower case"),
        ('"Power"', "\u201cPower\u201d", "straight quotes"),
        ('"Power"', r'"C:\Users"', "forward slashes"),
        ("= 7", "= 0", "from 1 up"),
        ("= 7", "= 1e30", "at most"),
        ("methods", "method", "did you mean 'methods'"),
        ("= 7", "= 1" + "0" * 400, "finite number"),
        ("[0, 2.5]", "3", "list of values"),
        ("[0, 2.5]", "[]", "list of values"),
        ("[0, 2.5]", "[1, 1.0]", "twice"),
        ("[0, 2.5]", "[nan]", "finite"),
        ("[2, 4, 8, 12]", "[2, 4, 8]", "stations, groups, users, antennas"),
        ("[2, 4, 8, 12]", "[4, 2, 8, 12]", "each station needs a group"),
        ("[2, 4, 8, 12]", "[2, 4, 8, 12000000000]", "antennas"),
        ("size = [2, 4, 8, 12]", "stations = 2", "groups is missing"),
        ("[settings]", "users = 8\n[settings]", "not both"),
        ("refine = false", "sinr_db = 1", "in both"),
        ("refine = false", "rate = 1", "not as both"),
        ("refine = false", "theta = 1", "none of the study's methods takes theta"),
        ("refine = false", "backend = 'mosek'", "no backend 'mosek'"),
        ("refine = false", "power_limit = [1, 2, 3]", "power_limit has shape"),
        ("sinr_db = [0, 2.5]", "", "sinr_db is missing"),
        ("format_version = 1", "format_version = 2", "newer conicast"),
        (TEXT, "", "empty"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_refused_in_one_line_with_the_way_out(tmp_path, old, new, advice):
    with pytest.raises(InputError, match=advice) as caught:
        loaded(tmp_path, TEXT.replace(old, new))
    assert "study.toml" in str(caught.value)
    assert "\n" not in str(caught.value)


def test_only_the_seed_the_draw_and_the_shape_decide_the_fading():
    sizes = {"stations": 2, "groups": 2, "users_per_group": 2}
    grid = {"sinr_db": np.arange(2), "separation_db": (0, 20), "antennas": range(3, 5)}
    study = Study(channel=sizes, grid=grid)
    H = study.network(5).H
    assert np.array_equal(study.network(5, sinr_db=1).H, H)
    apart = study.network(5, separation_db=20).H
    assert np.array_equal(apart[0, :2], H[0, :2])
    assert apart[0, 2:] == pytest.approx(H[0, 2:] / 10)
    alone = Study(channel=sizes | {"antennas": 4, "separation_db": 0}, settings={"rate": 1})
    assert np.array_equal(alone.network(5).H, study.network(5, antennas=4).H)
    for other in (study.network(6), study.replace(seed=1).network(5)):
        assert not np.isin(other.H, H).any()


def test_draws_come_from_a_file_beside_the_study(tmp_path):
    H = np.random.default_rng(0).standard_normal((3, 2, 5))
    np.save(tmp_path / "h.npy", H)
    text = """
        settings.sinr_db = 0
        [channel]
        file = "h.npy"
        axes = "antenna,user,draw"
        group = ["a", "b"]
        noise_dbm = 30
    """
    study = loaded(tmp_path, text)
    assert study.draws == 5
    assert np.array_equal(study.network(4).H[0], H[:, :, 4].T)
    with pytest.raises(InputError, match="holds 5"):
        study.replace(draws=6)
