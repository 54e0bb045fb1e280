"""From a table of stations to links, offsets, a design and one more site."""

import json
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

import gofdm_native as gofdm
from gofdm_native import _core
from gofdm_native._reading.formats.records import sheets
from gofdm_native._scenario.existing import AMONG_NEW, ECHO
from gofdm_native._scenario.stations import places, plane_of
from gofdm_native._score.scorer import LinkScorer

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


def table(tmp_path, text, **options):
    (tmp_path / "s.csv").write_bytes(text.replace(" / ", "\n").encode() if isinstance(text, str) else text)
    return network(tmp_path / "s.csv", **options).network.stations


@pytest.mark.parametrize(
    ("cell", "degrees"),
    [
        *[(text, 6 + 9.5 / 60) for text in ("6°9.50'", "6 9 30", "N 6°09′30″", "6:09:30", "6°9'30''N")],
        *[(text, -6.125) for text in ("-6°7'30", "6.125° S", "6,125 S", "−6.125", "(6.125)")],
        *[(text, None) for text in ("6°70'", "6.5°30'", "6 E", "-6 S", "6x", "6.1.2", "")],
    ],
)
def test_an_angle_is_read_strictly(cell, degrees, tmp_path):
    text = f"name;lat;lon / A;{cell};3 / B;{degrees or 6};3.01"
    if degrees is None:
        with pytest.raises(ValueError, match=r"line 2 .*column 'lat'"):
            table(tmp_path, text)
    else:
        assert table(tmp_path, text)[0].latitude == pytest.approx(degrees)


@pytest.mark.parametrize(
    ("title", "cell", "field", "value"),
    [
        *[(title, "40", "power", 40) for title in ("Power (dBm)", "power_dBm", "TxPowerdBm", "Power [dBm]")],
        *[("power", cell, "power", 40) for cell in ("10 W", "10dBW", "1e4 mW")],
        ("Power in W", "10", "power", 40),
        ("Height (ft AGL)", "100", "height", 30.48),
        ("Antenna gain (dBd)", "15", "gain", 17.15),
        ("Freq", "4000", "frequency", 4e9),
        ("E-Tilt (°)", "6", "downtilt", 6),
    ],
)
def test_units_in_titles_and_in_cells(title, cell, field, value, tmp_path):
    assert getattr(table(tmp_path, f"name,x,y,{title} / A,0,0,{cell} / B,90,0,{cell}")[0], field) == pytest.approx(
        value
    )


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("name,x,y,height / A,0,0,30 / B,600,0,-9999", "line 3.*'height': -9999"),
        ("name,x,y,power / A,0,0,30 / B,600,0,", "line 3.*'power': the cell is empty"),
        ("name,x,y / A,0,0 / B,, / C,5,5", "'B'.*empty"),
        ("name,x,y,azimuth / A,0,0,0 120 240 / B,600,0,30", "0 120 240"),
        ("name;x;y / A;0;0 / B;1.800;2.100", "thousands"),
        ("name,x,y,height (furlongs) / A,0,0,1 / B,600,0,1", "unit"),
        ("name,x,y,freq / A,0,0,800 / B,600,0,1800", "800, 1800 MHz"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "save it as .xlsx"),
    ],
)
def test_what_cannot_be_is_refused_by_row_and_column(text, named, tmp_path):
    with pytest.raises(ValueError, match=named):
        table(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "warning", "cure"),
    [
        ("name,x,y,Dir / A,0,0,90 / B,600,0,270", "'Dir'.*no azimuth", {"columns": {"azimuth": "Dir"}}),
        ("name,x,y\n河东,0,0\n河西,600,0".encode("gbk"), "encoding", {"encoding": "cp1252"}),
        ("name,x,y,azimuth / A,0,0,90 / B,600,0,", "line 3: 1 of 2 antennas.*isotropic", None),
        ("Kennung,x,y / A,0,0 / B,600,0", "'Kennung'.*no name", {"columns": {"name": "Kennung"}}),
        ("name,x,y,freq (MHz) / A,0,0,4000 / A,0,0,800 / B,600,0,4000", "1 of 3 stations were left out", None),
    ],
)
def test_what_is_likely_wrong_draws_a_warning(text, warning, cure, tmp_path):
    with pytest.warns(UserWarning, match=warning):
        guessed = table(tmp_path, text)
    assert len(guessed) == 2
    assert cure is None or table(tmp_path, text, **cure) != guessed


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,x,y,azimuth / A,0,0,1.57 / B,600,0,4.71", "look like radians"),
        ("name,x,y / A,11.5713,48.1371 / B,11.5792,48.1402", "look like degrees"),
        ("name,x,y,arfcn / A,0,0,632628 / B,600,0,643334", "not all on one carrier"),
        ('name,x,y,azimuth / A,0,0,"90,270" / B,600.5,0,30', "two bearings"),
        ("name,x,y,mech tilt,remote tilt / A,0,0,2,4 / B,600,0,1,6", "'remote tilt', which may be the other part"),
    ],
)
def test_a_table_that_can_be_read_in_two_ways_is_refused(text, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        table(tmp_path, text)


@pytest.mark.filterwarnings("ignore:.*(not UTF-8|was taken for)")
@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (["Łódź Północ", "Kraków Śródmieście"], "cp1250"),
        (["Москва Север", "Казань Центр"], "cp1251"),
        (["Mill", "Mean"], "ascii"),
    ],
)
def test_names_are_read_as_they_were_written(names, encoding, tmp_path):
    text = "name,x,y\nTower,70,900\n" + "".join(f"{name},{600 * n + 20},0\n" for n, name in enumerate(names))
    assert [each.name for each in table(tmp_path, text.encode(encoding))] == ["Tower", *names]


def test_tilt_beamwidths_gain_ground_and_sites_count(tmp_path):
    sector = {"x": 0, "y": 0, "height": 20, "ground_altitude": 80, "azimuth": 80, "downtilt": 4, "gain": 18, "eirp": 60}
    sector |= {"horizontal_beamwidth": 40, "vertical_beamwidth": 7, "site": "Hill"}
    low = {"name": "C", "x": 1000, "y": 0, "height": 0, "ground_altitude": 0, "power": 30}
    scenario = network([sector | {"name": "A"}, sector | {"name": "B", "y": 14}, low])
    links = {(link.transmitter, link.receiver): link for link in scenario.links}
    gain_db = 18 - 12 * (10 / 40) ** 2 - 12 * ((np.degrees(np.arctan(0.1)) - 4) / 7) ** 2
    coupling_db = gain_db + 20 * np.log10(C / 4e9 / (4 * np.pi * np.hypot(1000, 100)))
    assert links[0, 1].shift == (0, 0)
    assert links[0, 2].gain_db - links[0, 1].gain_db == pytest.approx(coupling_db + 85)
    assert links[0, 2].gain_db - links[2, 0].gain_db == pytest.approx(60 - 18 - 30)
    gofdm.baseline("nr-prs", scenario).save(tmp_path / "d.npz")
    assert vars(gofdm.load(tmp_path / "d.npz").scenario.network) == vars(scenario.network)


@pytest.mark.parametrize(
    "titles",
    ["ELECTTILT,MECHTILT", "Tilt (E),Tilt (M)", "EDT,MDT", "tilt_elec_deg,tilt_mech_deg", "El. tilt,Mech. tilt"],
)
def test_the_two_parts_of_a_tilt_are_added(titles, tmp_path):
    stations = table(tmp_path, f"name,x,y,azimuth,{titles} / A,0,0,90,6,-1 / B,600,0,270,4,3")
    assert [each.downtilt for each in stations] == [5, 7]


@pytest.mark.filterwarnings("ignore:the column 'Cell Key'")
@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("x,y / 0,0 / 600,0", ["0", "1"]),
        ("Cell Index,Cell X,Cell Y / 17,0,0 / 19,600,0", ["17", "19"]),
        ("Cell Key,Cell X,Cell Y / 17,0,0 / 19,600,0", ["0", "1"]),
        ("site,x,y,azimuth / P,0,0,0 / Q,600,0,omni / P,0,0,120", ["P/1", "Q/1", "P/2"]),
    ],
)
def test_a_register_needs_no_names(text, names, tmp_path):
    stations = table(tmp_path, text)
    assert ([each.name for each in stations], stations[1].x) == (names, 600)


def test_missing_ground_altitudes_get_the_median(tmp_path):
    with pytest.warns(UserWarning, match="1 of 4 rows.*median of 310 m"):
        stations = table(tmp_path, "name,x,y,elevation / A,0,0,300 / B,600,0, / C,0,600,310 / D,600,600,900")
    assert [each.ground_altitude for each in stations] == [300, 310, 310, 900]


@pytest.mark.parametrize(("properties", "expected"), [({}, 430), ({"height": 25}, 430), ({"height": 430}, None)])
def test_a_points_third_coordinate_counts_once(properties, expected, tmp_path):
    features = [
        {"geometry": {"type": "Point", "coordinates": [east, 50, 430]}, "properties": properties} for east in (8, 8.01)
    ]
    (tmp_path / "s.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert network(tmp_path / "s.geojson").network.stations[0].ground_altitude == expected


def test_geojson_points_lie_on_a_tangent_plane(tmp_path):
    """Flinders Peak to Buninyong is the worked example of Geoscience Australia: 54972.271 m on the ellipsoid."""
    points = {"a": (144.42486789, -37.95103342), "b": (143.92649553, -37.65282114)}
    features = [
        {"geometry": {"type": "Point", "coordinates": at}, "properties": {"name": n}} for n, at in points.items()
    ]
    (tmp_path / "s.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    stations = network(tmp_path / "s.geojson").network.stations
    assert np.linalg.norm(np.subtract(*places(stations))) == pytest.approx(54972.271, abs=0.5)
    assert plane_of(stations).degrees(places(stations))[:, ::-1] == pytest.approx(
        np.array([*points.values()]), abs=1e-6
    )


def test_a_workbook_as_people_keep_one(tmp_path):
    book = openpyxl.Workbook()
    book.active.sheet_state, sheet = "hidden", book.create_sheet("today")
    for each, rows in (
        (book.worksheets[0], [("a", 0, 0), ("b", 9, 9)]),
        (sheet, [("a", 1.125, 7), ("b",), ("c", "612,5", 0)]),
    ):
        for row in [("name", "x", "y"), *rows]:
            each.append(row)
    sheet.merge_cells("B2:B3"), sheet.merge_cells("C2:C3")
    sheet["A900000"].font = openpyxl.styles.Font(bold=True)
    book.active = sheet
    book.save(path := tmp_path / "s.xlsx")
    assert [(each.x, each.y) for each in network(path).network.stations] == [(1.125, 7), (1.125, 7), (612.5, 0)]
    assert len(sheets(path, 100)["today"]) == 4
    sheet["B4"] = "=B2+600"
    book.save(path)
    with pytest.raises(ValueError, match=r"row 4.*formula"):
        network(path)


@pytest.mark.filterwarnings("ignore:.*a delay of -1 s")
@pytest.mark.filterwarnings("default")
def test_the_command_says_how_it_read_a_table_of_links(command, tmp_path):
    (tmp_path / "l.csv").write_text(
        "tx,rx,When (us),doppler_kHz,Note\nMill,Quay,1.2,2.8,a\nQUAY,mill,-1e6,0,\nquay,Mill,2,0,b\n"
    )
    flags = ["--links", tmp_path / "l.csv", *FLAGS[:-2], "--column", "delay=When (us)", "-o", tmp_path / "d.npz"]
    assert command("baseline", "nr-prs", *flags) == 0
    assert "'When (us)' as the delay in us, 'doppler_kHz' as the shift in khz. Left out: 'Note'" in command.err
    assert "went unused, and no gain_db was found" in command.err
    assert gofdm.load(tmp_path / "d.npz").scenario.links == (gofdm.Link(0, 1, 1.2e-6, 2800), gofdm.Link(1, 0, 2e-6))


def test_control_characters_in_a_name_are_shown_as_text():
    assert network([{"name": "a\x1b[2J\nb", "x": 0, "y": 0}]).network.stations[0].name == r"a\x1b[2J b"


def test_no_command_writes_over_an_input(command, tmp_path):
    (path := tmp_path / "s.csv").write_text(text := "name,x,y\nA,0,0\nB,500,0\n")
    (link := tmp_path / "link.csv").hardlink_to(path)
    gofdm.baseline("nr-prs", PATTERN).save(design := tmp_path / "d.npz")
    for arguments in (
        ["optimize", "--stations", path, *FLAGS, "-o", path],
        ["baseline", "nr-prs", "--stations", path, *FLAGS, "-o", link],
        ["optimize", "--init", design, "-o", design],
        ["export", design, "-o", design],
    ):
        assert command(*arguments) == 2
        assert "one of the inputs" in command.err
    assert path.read_text() == text


def test_a_design_that_cannot_be_written_is_kept_elsewhere(command, tmp_path, monkeypatch):
    def sync(descriptor, failures=iter([OSError(28, "No space left on device")])):  # noqa: B008
        for failure in failures:
            raise failure

    monkeypatch.setattr("os.fsync", sync)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert (
        command(
            "optimize", "--groups=2", "--subcarriers=12", "--fft-size=64", "--effort=quick", "-o", tmp_path / "d.mat"
        )
        == 2
    )
    assert "No space left" in command.err
    assert gofdm.load(command.err.split("kept in ")[1].strip()).grid.shape == (2, 4, 12)


def test_too_many_groups_are_refused_at_once(command, tmp_path):
    (tmp_path / "l.csv").write_text("tx,rx\n0,50000\n")
    for flags in (["--groups", 10000, "--neighbours", "0,300"], ["--links", tmp_path / "l.csv"]):
        assert command("optimize", *FLAGS[:-2], *flags) == 2
        assert "at most" in command.err


def test_a_checkpoint_of_another_network_names_the_first_difference(tmp_path):
    gofdm.optimize(network(STATIONS), checkpoint=tmp_path / "run.npz", callback=lambda _: True, papr_limit_db=None)
    with pytest.raises(ValueError, match=r"with network.stations\[1\].x=600.0, not 610.0; use"):
        gofdm.optimize(
            network([STATIONS[0], STATIONS[1] | {"x": 610}, STATIONS[2]]),
            checkpoint=tmp_path / "run.npz",
            papr_limit_db=None,
        )


def test_a_title_may_have_full_width_brackets(tmp_path):
    (tmp_path / "s.csv").write_text("name,x\uff08km\uff09,y\uff08km\uff09\nA,0,0\nB,0.4,0\n", encoding="utf-8")
    scenario = gofdm.network(tmp_path / "s.csv", gofdm.Scenario.for_nr(30e3, 2), carrier_frequency=4e9)
    assert scenario.network.stations[1].x == 400


def test_a_stages_search_leaves_out_weak_links_and_finds_the_same_peak():
    stations = [
        {"name": f"{x}/{azimuth}", "x": 500 * x, "y": 90 * x * x, "azimuth": azimuth}
        for x in range(5)
        for azimuth in (30, 150, 270)
    ]
    scorer = LinkScorer(network(stations))
    for seed in range(3):
        grid = np.exp(2j * np.pi * np.random.default_rng(seed).random((15, 8, 36)))
        stage, every = (scorer.search(grid, depth) for depth in (_core.Depth.stage, _core.Depth.coarse))
        assert [stage.highest(kind) for kind in (ECHO, AMONG_NEW)] == [every.highest(ECHO), every.highest(AMONG_NEW)]
        assert np.isinf(stage.table[:, 0]).mean() > 0.5 > np.isinf(every.table[:, 0]).mean()


@pytest.mark.parametrize("spelling", ["Cafe\u0301", "Ｃａｆé", "Café.", "Café\0"])
def test_another_spelling_of_a_name_is_the_same_group(command, tmp_path, spelling):
    (tmp_path / "links.csv").write_text(f"from,to\nCafé,Mill\n{spelling},Café\n", "utf-8")
    found = command.json("baseline", "cp-ofdm-zc", "--links", tmp_path / "links.csv")["scenario"]
    assert (found["groups"], found["links"][1]["transmitter"]) == (2, 0)
