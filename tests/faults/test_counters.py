"""Generated counters, as operators' systems export them."""

from pathlib import Path

import pandas as pd
import pytest

S = "solve sites.csv --model sleep --method greedy --tables-only"
PAIR = S.replace("sites.csv", "sites.csv users.csv --crs local")
VOLUME = "DL Volume (MB)"


def mbps(ran):
    return ran.table("periods")["demand_mbps"].round(6).tolist()


def with_counters(run, table, options=""):
    table.to_csv("made.csv", index=False)
    return run(f"{PAIR} --set counters=made.csv {options}")


@pytest.fixture
def quarters(fault):
    """Returns `run`, and a day of quarter hours in which each of two cells carries 4 Mbit/s."""
    return fault("counters-interval"), pd.read_csv("right.csv", parse_dates=["Start Time"])


@pytest.mark.parametrize(
    ("folder", "file", "options"),
    [
        *(("counters-interval", f, "--set demand_unit=mb") for f in ("changed", "late", "mixed")),
        ("counters-interval", "mixed", ""),
        *(("counters-split-rows", file, "--set demand_unit=mb") for file in ("plmn", "plmn2")),
        *(("counters-no-value", file, "--set demand_unit=mb") for file in ("nil", "sentinel")),
        ("counters-uplink", "uplink", ""),
        *(("counters-unit-contradicted", file, "") for file in ("unit-clash", "unit-clash2")),
    ],
)
def test_two_cells_carry_8_mbps_in_every_hour(fault, folder, file, options):
    ran = fault(folder)(f"{PAIR} --set counters={file}.csv {options}")
    assert mbps(ran) == [8] * 24
    assert "Cell Name as cell" in ran.said


def test_an_interval_may_change_within_a_day_and_rows_may_be_missing(quarters):
    run, table = quarters
    time = table["Start Time"]
    hourly = table[(time.dt.hour >= 13) & (time.dt.minute == 0)].assign(**{VOLUME: 1800})
    changed = pd.concat([table[time.dt.hour < 13].drop(index=[5, 7, 9, 20, 21, 22]), hourly])
    assert mbps(with_counters(run, changed.sample(frac=1, random_state=0))) == [8] * 24
    late = time + pd.to_timedelta(table.index * 37 % 170, "s")
    assert mbps(with_counters(run, table.assign(**{"Start Time": late}))) == [8] * 24
    sampled = table[time.dt.minute == 0].assign(**{"Period (min)": 15})
    assert mbps(with_counters(run, sampled)) == [8] * 24
    assert mbps(with_counters(run, changed, "--set period_hours=0.25").follow()) == [8] * 24


@pytest.mark.parametrize(
    ("header", "shares"),
    [
        ("PLMN ID", {"a": 0.5, "b": 0.5}),
        ("Tenant", {"a": 0.2, "b": 0.8}),
        ("QCI", {"8": 0.5, "9": 0.5, "All": 1}),
        ("Direction", {"UL": 0.1, "DL": 1}),
    ],
)
def test_rows_are_added_only_if_they_divide_the_traffic(quarters, header, shares):
    run, table = quarters
    parts = (table.assign(**{header: k, VOLUME: 450 * share}) for k, share in shares.items())
    ran = with_counters(run, pd.concat(parts))
    assert mbps(ran if header == "PLMN ID" else ran.follow()) == [8] * 24


def test_an_export_that_is_pasted_twice_counts_once(quarters):
    run, table = quarters
    assert mbps(with_counters(run, pd.concat([table, table]))) == [8] * 24


@pytest.mark.parametrize(
    "columns",
    [
        {"UL Volume (MB)": 45, "DL Volume (Gbit)": 3.6, "Total Volume (MB)": 495},
        {"L.Thrp.bits.DL": 3.6e9, "L.Thrp.bits.UL": 1e8},
        {"Max DL Throughput (Mbps)": 90, "Avg DL Throughput (kbit/s)": 4_000},
        {"下行用户平均速率(Mbps)": 40, "上行流量(GB)": 0.1, "下行流量(GB)": 0.45},
        {"Traffic": "0.45 GB"},
    ],
)
def test_the_downlinks_traffic_is_found_in_its_unit(quarters, columns):
    run, table = quarters
    assert mbps(with_counters(run, table.drop(columns=VOLUME).assign(**columns))) == [8] * 24


@pytest.mark.parametrize("header", ["UL Throughput (Mbps)", "DL UE Throughput (Mbps)"])
def test_neither_the_uplink_nor_a_users_speed_is_taken_or_advised(quarters, header):
    run, table = quarters
    ran = with_counters(run, table.rename(columns={VOLUME: header}))
    assert ran.status == 2 and f"={header}" not in ran.said


@pytest.mark.parametrize("file", ["gbyte", "counters"])
def test_the_volume_is_taken_beside_a_users_speed(fault, file):
    ran = fault("user-speed-as-traffic")(f"{S} --set counters={file}.csv")
    assert mbps(ran)[0] == 6
    assert "Not read: DL User Throughput (Mbps)" in ran.said


@pytest.mark.parametrize(
    "spell",
    [lambda t: t, lambda t: t.drop(columns="Cell Avail"), lambda t: t.dropna(), lambda t: t[:96]],
)
def test_a_cell_that_is_off_at_night_has_no_traffic_then(fault, spell):
    run = fault("asleep-counted-as-busiest")
    spell(pd.read_csv("counters.csv")).to_csv("counters.csv", index=False)
    assert mbps(run(f"{S} --set counters=counters.csv --set demand_unit=gb"))[1] == 3


def test_a_setting_never_overrides_a_headers_unit(fault):
    run = fault("counters-unit-contradicted")
    ran = run(f"{PAIR} --set counters=unit-clash.csv --set demand_unit=mb")
    assert "is in GB, which contradicts" in ran.said
    assert mbps(ran.follow()) == [8] * 24
    ran = run(f"{PAIR} --set counters=unit-clash2.csv --set mbps_per_person=0.01")
    assert "leave out --set mbps_per_person" in ran.said
    Path("users.csv").write_text("id,x,y,Traffic (kbps)\nu,50,50,8000\n")
    assert mbps(run(PAIR).follow()) == mbps(run(f"{PAIR} --set demand_unit=gb").follow()) == [8]


def test_options_reach_the_counters(fault):
    run = fault("counters-refused")
    sheet = f"{S} --set counters=export.xlsx --set demand_unit=gb"
    right = mbps(run(f"{sheet} --layer counters=Data"))
    assert right[0] == 6
    assert mbps(run(sheet).follow()) == right
    comma = f"{S} --set counters=comma.csv --set demand_unit=gb"
    for option in ("", "--set 'counter_columns=traffic=Volume, DL, cell=LNCEL name'"):
        assert mbps(run(f"{comma} {option}")) == right
    assert mbps(run(f"{comma} --column 'counters.traffic=Volume, UL'"))[0] < 1


def test_a_row_of_units_is_read_in_counters(quarters):
    run, table = quarters
    table = table.astype(str).rename(columns={VOLUME: "DL Volume"})
    units = pd.DataFrame([{"Cell Name": "", "Start Time": "", "DL Volume": "MB"}])
    assert mbps(with_counters(run, pd.concat([units, table]))) == [8] * 24


def test_counters_find_their_cells_by_name_or_by_node_and_number(fault):
    run = fault("cell-name-not-id")
    assert mbps(run(f"{PAIR} --set counters=counters.csv")) == [4] * 3
    table = pd.read_csv("counters.csv")
    table = table.assign(**{"eNodeB ID": 7, "Cell ID": table.pop("Cell Name").str[1]})
    table = table.drop(columns="Cell Name", errors="ignore")
    Path("sites.csv").write_text("eNodeB ID,Cell ID,x,y\n8,1,9000,0\n7,1,0,50\n7,2,0,-50\n")
    ran = with_counters(run, table)
    assert mbps(ran) == [4] * 3
    assert "with no traffic: 8-1" in ran.said
    Path("sites.csv").write_text("x,y\n0,50\n0,-50\n")
    assert "tells its sites apart" in with_counters(run, table.drop(columns="eNodeB ID")).said


def test_a_row_may_be_stamped_with_its_end(quarters):
    run, table = quarters
    table.loc[table["Start Time"].dt.hour == 18, VOLUME] *= 10
    ends = table.assign(**{"Start Time": table["Start Time"] + pd.Timedelta("15min")})
    found = mbps(with_counters(run, ends.rename(columns={"Start Time": "End Time"})))
    assert found == [8] * 18 + [80] + [8] * 5


def test_one_services_volume_is_not_the_traffic(quarters):
    run, table = quarters
    table = table.rename(columns={VOLUME: "VoLTE DL Volume (MB)"})
    assert "one service" in with_counters(run, table).said
    assert mbps(with_counters(run, table.assign(**{"DL Throughput (Mbps)": 3}))) == [6] * 24


def test_a_total_among_its_parts_counts_alone(quarters):
    run, table = quarters
    halves = (table.assign(QCI=qci, **{VOLUME: table[VOLUME] / 2}) for qci in (8, 9))
    assert mbps(with_counters(run, pd.concat([*halves, table.assign(QCI=0)]))) == [8] * 24


def test_a_bare_period_is_asked_about(quarters):
    run, table = quarters
    refused = with_counters(run, table.assign(Period=15))
    assert mbps(refused.follow(1)) == mbps(refused.follow(2)) == [8] * 24
