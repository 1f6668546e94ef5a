"""Tables as people save them."""

import datetime

import openpyxl
import pytest
import xlwt

from tests.reading.town import (
    FRAME,
    TABLE,
    assert_at,
    assert_is_the_town,
    read,
    read_users,
    refusal,
    said,
)

CLEAN = TABLE.to_csv(index=False, lineterminator="\n")
BODY = CLEAN.partition("\n")[2]
SPELLINGS = {
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": TABLE.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": TABLE.to_csv(index=False, decimal=","),
    "tabs and commas": TABLE.to_csv(index=False, sep="\t", decimal=","),
    "sep line": "sep=;\n" + TABLE.to_csv(index=False, sep=";"),
    "title": f"Sites, as of May\n,,,,\n\n{CLEAN}",
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "spaces": " id , name , lon , lat , capacity \n" + BODY.replace(",8.5", ", 8.5"),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "usual names": "SITE_ID,name,Lng,LATITUDE,Capacity\n" + BODY,
    "units": "Site ID,name,Longitude (deg),Latitude (°),capacity\n" + BODY,
    "qualified": "id,name,GPS Lon,GPS Lat,capacity\n" + BODY,
    "chinese": "基站编号,name,经度,纬度,容量\n" + BODY,
    "two rows of header": "id,name,Position,,capacity\n,,lon,lat,\n" + BODY,
    "header again": CLEAN.replace("NA,", "id,name,lon,lat,capacity\nNA,"),
    "title of more cells than the header": "Sites,as of,May,,,,,\n" + CLEAN,
    "totals": CLEAN + "Total,,,,3738.5\n",
    "wkt": FRAME.to_wkt().to_csv(index=False),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_gives_the_same_sites(write, spelling):
    assert_is_the_town(read(write(SPELLINGS[spelling])).sites)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_each_encoding_gives_the_same_sites(write, encoding):
    assert_is_the_town(read(write(CLEAN, encoding=encoding)).sites)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("gbk", "人民广场"),
        ("cp1250", "Łódź Śródmieście"),
        ("cp1251", "Москва Южная"),
        ("cp1252", "São João"),
        ("cp932", "東京タワー"),
    ],
)
def test_a_code_page_is_guessed_aloud_or_named(write, encoding, name):
    path = write(f"name,lon,lat\n{name},8.5,47.3\n", encoding=encoding)
    guessed, named = read(path), read(path, encoding=encoding)
    assert guessed.sites["name"][0] == named.sites["name"][0] == name
    assert "--encoding" in said(guessed)
    assert not named.warnings


def test_chinese_headers_in_gbk(write):
    sources = read(write("编号,经度,纬度\n01,121.47,31.23\n", encoding="gbk"))
    assert_at(sources.sites, [[121.47, 31.23]])
    assert sources.sites["id"][0] == "01"


def test_an_opencellid_export_needs_no_header(write):
    row = "LTE,1,2,3,4,0,{},-0.2,1000,5,1,1500000000,1500000000,0\n"
    sites = read(write(row.format(-78.5) + row.format(-78.4))).sites
    assert_at(sites, [[-78.5, -0.2], [-78.4, -0.2]])


def test_another_table_with_no_header_keeps_its_first_row(write):
    path = write("8.5,47.3\n8.6,47.4\n")
    assert "sites.lat=column_2" in refusal(path)
    assert len(read(path, columns={"lon": "column_1", "lat": "column_2"}).sites) == 2


@pytest.mark.parametrize(
    "table",
    [
        "lon,lat\n70°30'36\"W,33°15'00\"S",
        "lon,lat\n70W30'36\",33S15'00\"",
        "lon,lat\nW 70 30.6,S 33 15",
        "lon,lat\n-70:30:36,-33:15:00",
        "lon,lat\n70d30m36sW,33d15m0sS",
        "lon,lat\n0703036W,331500S",
        "lon,lat\n70º 30′ 36″ W,33.25° S",
        "经度,纬度\n西经70度30分36秒,南纬33度15分",
        "lon,lat\n07030.6W,3315S",
        "lon,E/W,lat,N/S\n70.51,W,33.25,S",
        "lon,lon_dir,lat,lat_dir\n70.51,W,33.25,S",
        "lon_deg,lon_min,lon_sec,lat_deg,lat_min,lat_sec\n-70,30,36,-33,15,0",
        "lon,lon_min,lon_sec,lat,lat_min,lat_sec\n-70,30,36,-33,15,0",
        "lon,lat,lon_min,lat_min\n-70.51,-33.25,-71,-34",
    ],
)
def test_degrees_minutes_and_seconds(write, table):
    assert_at(read(write(table)).sites, [[-70.51, -33.25]])


@pytest.mark.parametrize("lat", ["33°75'S", "-33°15'N", "33.5°15'", "33N15S", "about 33"])
def test_an_impossible_angle_is_refused(write, lat):
    assert f"row 2: lat is '{lat}'" in refusal(write(f"lon,lat\n70.5,{lat}\n"))


@pytest.mark.parametrize(
    ("table", "demand"),
    [
        ("lon,lat,demand\n8.5,47.3,1.250", 1.25),
        ('lon,lat,demand\n8.5,47.3,"1,250"', 1250),
        ("lon;lat;demand\n8,5;47,3;1.250", 1250),
        ("lon;lat;demand\n8,5;47,3;1,250", 1.25),
        ("lon;lat;demand\n8.5;47.3;1'250.5", 1250.5),
        ("lon;lat;demand\n8,5;47,3;1\u00a0250,5", 1250.5),
    ],
)
def test_the_rest_of_the_file_settles_a_thousands_separator(write, table, demand):
    assert read_users(write(table))["demand"][0] == demand


@pytest.mark.parametrize("separator", [";", "\t", ","])
def test_a_number_that_nothing_settles_needs_an_option(write, separator):
    path = write('lon|lat|demand\n8|47|"1,250"\n'.replace("|", separator))
    assert "--decimal" in refusal(FRAME, path)
    assert read_users(path, decimal="comma")["demand"][0] == 1.25
    assert read_users(path, decimal="point")["demand"][0] == 1250


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("lon,lat\n8.5,47.3\n\n8,5,47,3", "row 4: it has 4 cells"),
        ('name,lon,lat\n"a,8.5,47.3\nb,8.6,47.3\n', "never closed"),
        ("lon,lat,capacity\n8.5,47.3,-1", "row 2: capacity is '-1', but must be at least 0"),
        ("lon,lat,capacity\n8.5,47.3,5 Mbps", "must be a number"),
        ("lon,lat,status\n8.5,47.3,onn", "not one of candidate, on, off"),
        ("lon,lat,lat\n8.5,47.3,47.4", "could each be the column for lat"),
        ("a,b\nc,d", "found no positions"),
    ],
)
def test_a_fault_is_named_with_its_row(write, table, message):
    assert message in refusal(write(table))


def test_two_candidates_for_the_demand_need_a_choice(write):
    path = write("lon,lat,traffic,population\n8.5,47.3,2,3\n")
    assert "--column users.demand=traffic" in refusal(FRAME, path)
    assert read_users(path, columns={"users.demand": "POPULATION"})["demand"][0] == 3
    assert "Did you mean 'traffic'" in refusal(FRAME, path, columns={"users.demand": "trafic"})


def test_a_header_that_nearly_fits_stops_the_reading(write):
    assert "--column sites.capacity=capacty" in refusal(write("lon,lat,capacty\n8.5,47.3,2\n"))
    assert read(write("lon,lat,max_radius_km\n8.5,47.3,2\n")).sites["max_radius_m"][0] == 2000


@pytest.mark.parametrize("header", ["population_2020", "POP2000", "TotPop", "Einwohner"])
def test_a_column_of_people_is_the_demand(write, header):
    users = write(f"lon,lat,pop_name,{header}\n8.5,47.3,a,500", "users.csv")
    assert list(read(FRAME, users).users["demand"]) == [500]


@pytest.mark.parametrize("header", ["poi_id", "GEOID10", "OBJECTID", "stationCode", "Site Name"])
def test_a_unique_name_is_the_id_and_still_passes_through(write, header):
    sites = read(write(f"area_id,{header},lon,lat\n1,07,8.5,47.3\n1,08,8.6,47.3")).sites
    assert list(sites["id"]) == list(sites[header]) == ["07", "08"]


def test_a_workbook_keeps_zeros_and_dates_below_a_title(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this list"])
    sheet = book.create_sheet("List")
    for row in (["Permits"], [], ["ID", "lon", "lat", "until"]):
        sheet.append(row)
    sheet.append([7, 8.5, "47,3", datetime.date(2030, 2, 28)])
    sheet.append(["008", 8.6, 47.4, None])
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "a.xlsx")
    sites = read(tmp_path / "a.xlsx").sites
    assert (list(sites["id"]), sites["until"][0]) == (["007", "008"], "2030-02-28")
    assert_at(sites, [[8.5, 47.3], [8.6, 47.4]])


def test_a_cell_that_is_merged_down_belongs_to_each_row(tmp_path):
    rows = [["operator", "lon", "lat"], ["A", 8.5, 47], [None, 8.6, 47], [None, 8.7, 47]]
    new, old = openpyxl.Workbook(), xlwt.Workbook()
    sheet = old.add_sheet("List", cell_overwrite_ok=True)
    for row, cells in enumerate(rows):
        new.active.append(cells)
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    new.active.merge_cells("A2:A3")
    sheet.write_merge(1, 2, 0, 0, "A")
    for book, path in ((new, tmp_path / "a.xlsx"), (old, tmp_path / "a.xls")):
        book.save(path)
        assert_at(read(path, where="operator=A").sites, [[8.5, 47], [8.6, 47]])


def test_a_formula_that_was_never_calculated_is_not_a_blank(tmp_path):
    TABLE.assign(capacity="=2*5").to_excel(tmp_path / "a.xlsx", index=False, engine="openpyxl")
    assert "capacity is '=2*5'" in refusal(tmp_path / "a.xlsx")


def test_an_old_workbook_gives_the_same_sites(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("List")
    for row, cells in enumerate([TABLE.columns, *TABLE.itertuples(index=False)]):
        for column, cell in enumerate(cells):
            style = xlwt.easyxf(num_format_str="000" if cell == "007" else "General")
            sheet.write(row, column, 7 if cell == "007" else cell, style)
    book.save(tmp_path / "a.xls")
    assert_is_the_town(read(tmp_path / "a.xls").sites)
