"""From a table of stations to links, offsets, a design and one more site."""

from dataclasses import replace

import numpy as np
import openpyxl
import pytest

import gofdm_native as gofdm

C = 299_792_458
PATTERN = gofdm.Scenario.for_nr(30e3, 12, comb=4, pulses=2, range_window="hamming")
FLAGS = ["--subcarrier-spacing", 30e3, "--resource-blocks", 12, "--comb", 4, "--pulses", 2, "--carrier-frequency", 4e9]
ROWS = [("Mill", 0, 0, 90), ("=Quay", 600, 0, 270), ("007", 0, 800, 180)]
STATIONS = [dict(zip(("name", "x", "y", "azimuth"), row, strict=True)) for row in ROWS]


def network(stations, **options):
    return gofdm.network(stations, PATTERN, carrier_frequency=4e9, **options)


def test_the_links_follow_the_geometry():
    scenario = network(STATIONS)
    links = {(link.transmitter, link.receiver): link for link in scenario.links}
    assert links[0, 1].delay == pytest.approx((600 / C - 0.25e-6, 600 / C + 0.55e-6))
    assert (*links[0, 1].shift, links[0, 1].gain_db) == pytest.approx((-400, 400, 0))
    assert scenario.network.coupling_db == pytest.approx(16 + 20 * np.log10(C / 4e9 / (4 * np.pi * 600)), abs=0.01)
    assert links[2, 0].gain_db == pytest.approx(20 * np.log10(600 / 800) - 12 * (90 / 65) ** 2)


@pytest.mark.filterwarnings("ignore:the column 'Owner'")
@pytest.mark.parametrize(
    "text",
    [
        "name,x,y,azimuth\nMill,0,0,90\n=Quay,600,0,270\n007,0,800,180\n",
        "Our sites\n\nNAME;X (km);Y (km);Owner;Azimuth (deg)\nMill;0;0;a;90\n=Quay;0,6;0;b;270\n007;0;0,8;;180\n",
        "\ufeffAzimuth\tName\tX (m)\tY (m)\r\n90\tMill\t0\t0\r\n270\t=Quay\t600\t0\r\n180\t007\t0\t800\r\n",
    ],
)
def test_tables_as_people_save_them(text, tmp_path):
    (tmp_path / "s.csv").write_bytes(text.encode())
    assert network(tmp_path / "s.csv") == network(STATIONS)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Name", "X (m)", "Y (m)", "Azimuth"), ("Mill", 0, 0, 90), ("Quay", 600, 0, 270)]:
        book.active.append(row)
    book.save(tmp_path / "s.xlsx")
    assert network(tmp_path / "s.xlsx").links == network(STATIONS[:2]).links


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("name,latitude,longitude\nA,139.7,35.6\nB,139.71,35.6\n", "swapped"),
        ("name,x,y\nA,0,0\nA,500,0\n", "'A' is repeated"),
        ("name,x\nA,0\nB,500\n", r"\by\b"),
    ],
)
def test_a_bad_table_is_named(text, named, tmp_path):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(ValueError, match=named):
        network(tmp_path / "s.csv")


def test_planned_offsets_beat_one_offset():
    planned, shared = (gofdm.baseline("nr-prs", network(STATIONS, comb_offset=each)) for each in (None, 0))
    assert planned.metrics.cpsl_db < shared.metrics.cpsl_db - 15


def test_a_new_site_avoids_the_pilots_on_air():
    settings = {"waveform": "cp-ofdm", "papr_limit_db": 5, "effort": "quick"}
    on_air, more = gofdm.optimize(network(STATIONS), **settings), [*STATIONS, {"name": "Tower", "x": 300, "y": -200}]
    scenario = network(more, existing=on_air)
    new = gofdm.optimize(scenario, existing=on_air, **settings)
    assert new.grid.shape[0] == 1
    bins = (
        [*scenario.subcarrier_indices] if np.ndim(scenario.subcarrier_indices) == 3 else [scenario.subcarrier_indices]
    )
    links = [link for link in scenario.links if 0 in (link.transmitter, link.receiver)]
    whole = replace(PATTERN, groups=4, subcarrier_indices=[*bins, *on_air.scenario.subcarrier_indices], links=links)
    assert gofdm.evaluate(np.r_[new.grid, on_air.grid], whole).cpsl_db == pytest.approx(new.existing_cpsl_db, abs=0.3)
    assert new.existing_cpsl_db < gofdm.evaluate(np.r_[on_air.grid[:1], on_air.grid], whole).cpsl_db - 6


def test_the_command_names_each_station(command, tmp_path):
    (tmp_path / "s.csv").write_text("name,x,y,azimuth\n" + "".join(",".join(map(str, row)) + "\n" for row in ROWS))
    design = ["--waveform", "cp-ofdm", "--papr-limit-db", 5, "--effort", "quick", "-o", tmp_path / "d.npz"]
    found = command.json("optimize", "--stations", tmp_path / "s.csv", *FLAGS, "--range-window", "hamming", *design)
    assert [next(iter(each.values())) for each in found["stations"]] == ["Mill", "=Quay", "007"]
    own, rival = (max(each[name] or -np.inf for each in found["stations"]) for name in ("level_db", "rival_level_db"))
    prs = gofdm.baseline("prs-comb-offsets", network(STATIONS)).metrics.cpsl_db
    assert own < rival < prs  # three stations are few enough to take turns, which beats PRS
    assert own < prs - 18
    for view in ("network", "links"):
        assert command("plot", tmp_path / "d.npz", "--view", view, "-o", tmp_path / "p.png") == 0
    assert command("export", tmp_path / "d.npz", "-o", tmp_path / "d.csv") == 0
    assert ",=Quay" not in (tmp_path / "d.csv").read_text()


def test_a_row_of_totals_is_no_station(tmp_path):
    (tmp_path / "s.csv").write_text("name,x,y\nA,0,0\nB,500,0\nTotal,500,0\n")
    with pytest.warns(match="'Total' was taken for a summary"):
        assert network(tmp_path / "s.csv").groups == 2
