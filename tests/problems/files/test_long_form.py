import numpy as np
import pytest

from conicast import InputError
from conicast.problems.multicast import load_network

TEXT = """station,user,antenna,real,imaginary,group,serving_station,noise_dbm
1,1,1,0.5,-1.25,café,1,20
1,1,2,1e-3,0,,,
1,2,1,2.5,3,news,2,10
1,2,2,4,5,news,2,10
2,1,1,6,7,café,1,20
2,1,2,8,9,,,
2,2,1,10,11,news,2,10
2,2,2,12,13,news,2,10
"""
H = [[[0.5 - 1.25j, 1e-3], [2.5 + 3j, 4 + 5j]], [[6 + 7j, 8 + 9j], [10 + 11j, 12 + 13j]]]
HEADER, *ROWS = TEXT.splitlines()
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")


def load(tmp_path, data, **flags):
    (tmp_path / "h.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_network(tmp_path / "h.csv", **flags)


FORMS = {
    "clean": TEXT,
    **{code: TEXT.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "decimal commas": EUROPEAN,
    "quoted decimal commas": TEXT.replace("0.5,-1.25", '"0,5","-1,25"').replace("2.5", '"2,5"'),
    "tabs": TEXT.replace(",", "\t"),
    "old line ends": TEXT.replace("\n", "\r"),
    "title and gaps": "sep=;\r\nRun 3, by the lake;;\r\n\r\n" + EUROPEAN.replace("\n", "\n;;\n"),
    "header case": "\n".join([HEADER.upper().replace("_", " ").replace(",", " , "), *ROWS]),
    "any order": "\n".join([HEADER, *ROWS[::-1]]),
    "short rows": TEXT.replace(",,,", ""),
    "float indices": TEXT.replace("\n2,2,", "\n2.0,2.0,"),
    "savetxt indices": TEXT.replace("\n2,2,", "\n2.000000e+00,2.000000e+00,"),
    "minus sign": TEXT.replace("-", "\N{MINUS SIGN}"),
    "combining accent": TEXT.replace("é", "e\N{COMBINING ACUTE ACCENT}", 1),
    "named users": TEXT.replace("\n1,1,", "\n1,z,").replace("\n2,1,", "\n2,z,"),
}


@pytest.mark.parametrize("form", FORMS)
def test_as_spreadsheets_save_it(tmp_path, form):
    network = load(tmp_path, FORMS[form])
    assert np.array_equal(network.H, H)
    assert network.group.tolist() == ["café", "news"]
    assert network.station.tolist() == [0, 1]
    assert network.noise == pytest.approx([0.1, 0.01])


def test_numbers_sort_as_numbers_and_flags_give_the_rest(tmp_path):
    rows = [f"{draw},{user},0,{user},{draw}" for draw in (0, 1) for user in (10, 9, 100)]
    text = "\n".join(["draw,user,antenna,re,im", *rows])
    network = load(tmp_path, text, group=[0, 1, 2], noise=1, draw=1)
    assert network.H.tolist() == [[[9 + 1j], [10 + 1j], [100 + 1j]]]


FAULTS = {
    "line 4: real is 'NaN'": TEXT.replace("2.5", "NaN"),
    "line 4: real is '2,500', but line 2 has '.'": TEXT.replace("2.5", '"2,500"'),
    "line 2 has more cells": TEXT.replace(".", ","),
    "no row gives H for station 1, user 2, antenna 2": TEXT.replace(ROWS[3], ""),
    "lines 2 and 10 both give H": TEXT + ROWS[0],
    "lines 2 and 6 give user 1 two values of group": TEXT.replace("7,café", "7,tea"),
    "no row has station 2": TEXT.replace("\n2,", "\n3,"),
    "serving_station is 5": TEXT.replace("news,2", "news,5"),
    "no column imaginary": TEXT.replace("imaginary", "phase"),
    "noise_db is not a variable": TEXT.replace("noise_dbm", "noise_db"),
    "no rows": HEADER,
    "cut short": TEXT[:-12],
    "line 4: group is in an unknown encoding": TEXT.replace("news", "新闻")
    .replace("é", "e")
    .encode("gbk"),
    "needs the header": bytes(range(256)),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_name_their_line(tmp_path, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, FAULTS[message])


def test_numbers_in_scientific_notation_sort_as_numbers(tmp_path):
    rows = [(user, 1, user, 0, user) for user in (10, 2, 1)]
    header = "user,antenna,real,imaginary,group"
    np.savetxt(tmp_path / "h.csv", rows, delimiter=",", header=header)
    network = load_network(tmp_path / "h.csv", noise=1.0)
    assert network.H.ravel().tolist() == network.group_labels.tolist() == [1, 2, 10]
