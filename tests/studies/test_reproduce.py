"""The paper's exhibits, on one draw each."""

import json
from pathlib import Path

import numpy as np
import pytest

from conicast.cli import main
from conicast.problems import multicast
from conicast.problems.studies import load_study, reproduce
from conicast.problems.studies.paper import exhibits
from conicast.problems.studies.paper.results import Claim

SHIPPED = Path(exhibits.__file__).parent


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper")
    return out, reproduce(out=out, draws=1)


def test_every_shipped_study_gives_a_report_with_its_figure_or_table(made):
    out, claims = made
    names = {path.stem for path in SHIPPED.glob("*.toml")}
    assert {claim["exhibit"] for claim in claims} == names
    assert {claim["verdict"] for claim in claims} <= {"held", "did not hold"}
    for name in names:
        report = (out / f"{name}.md").read_text()
        assert report.startswith("<!-- format_version 1 -->")
        assert "The paper gives" in report
        assert (
            (f"({name}.png)" in report) == (out / f"{name}.png").exists() == (name != "signalling")
        )


def test_the_rank_table_stands_beside_the_paper_s(made, read):
    assert load_study(SHIPPED / "rank-table.toml").draws >= 1000
    lines = read(made[0] / "rank-table.csv")
    table = {(line["sinr_db"], line["users_per_group"]): line for line in lines}
    assert len(table) == 24
    assert (table["25", "1"]["rank_one_percent"], table["25", "1"]["mean_rank"]) == ("100", "1")
    printed = table["15", "5"]["paper_rank_one_percent"], table["15", "5"]["paper_mean_rank"]
    assert printed == ("45.18", "1.177")
    network = load_study(made[0] / "rank-table" / "rank-table.toml").network(0, users_per_group=6)
    design = multicast.minimize_power(network, 5, refine=False, candidates=0)
    assert float(table["5", "6"]["mean_rank"]) == np.mean(design.ranks)


def test_the_scalars_counted_are_those_of_the_paper_s_table(made, read):
    lines = [line for line in read(made[0] / "signalling.csv") if line["method"] == "admm"]
    assert [int(line["scalars"]) for line in lines] == [16, 160, 48, 480, 96, 960]
    assert [int(line["centralised"]) for line in lines[::2]] == [256, 1728, 6144]


def test_a_claim_quotes_the_run_s_own_rows(made, read):
    rows = read(made[0] / "power-by-separation" / "rows.csv")
    power = {r["method"]: float(r["power"]) for r in rows[:4]}
    claim = next(each for each in made[1] if each["exhibit"] == "power-by-separation")
    gain_db = 10 * np.log10(power["nulling"] / power["coordinated"])
    assert claim["measured"].startswith(f"{gain_db:.2f} and ")


def test_a_claim_without_numbers_gets_no_verdict():
    assert Claim("says", "test", f"{np.nan:.2f} dB", False).verdict == "not measured"


def test_the_command_resumes_and_names_the_nearest_exhibit(made, capsys):
    command = ["reproduce", "--out", str(made[0]), "--draws", "1"]
    assert main([*command, "signalling", "--json"]) == 0
    claims = json.loads(capsys.readouterr().out)["claims"]
    assert claims == [claim for claim in made[1] if claim["exhibit"] == "signalling"]
    assert main([*command, "rank_table"]) == 2
    assert "did you mean 'rank-table'" in capsys.readouterr().err
