"""Which columns hold the position, and that no part of it is dropped."""

import pandas as pd
import pytest
import shapely

from tests.reading.town import assert_at, read, refusal, said

A = [[-70.51, -33.25]]
POINT = shapely.Point(A[0])
DMS = "33,15,0,S,70,30,36,W"


@pytest.mark.parametrize(
    "table",
    [
        "Latitude,Lat Dir,Longitude,Long Dir\n33.25,S,70.51,W",
        "Latitude,Lat Dir,Longitude,Long Dir\n-33.25,South,70.51,west",
        "GPSLatitude,GPSLatitudeRef,GPSLongitude,GPSLongitudeRef\n33.25,S,70.51,W",
        "lat,dir,lon,dir\n33.25,S,70.51,W",
        "lat,lon,h1,h2\n33.25,70.51,S,W",
        "NS,Breite,EW,Länge\nSüd,33.25,West,70.51",
        "Latitud;N/S;Longitud;E/O\n33,25;Sur;70,51;O",
        "lat,lon,name,note,more,Hemisphere\n33.25,70.51,a,b,c,SW",
        "lat,lat_sign,lon,lon_sign\n33.25,-,70.51,-1",
        "Y,N/S,X,E/W\n33.25,S,70.51,W",
        "纬度,南北,经度,东西\n33.25,南,70.51,西",
        "lat,ns,lon,ew\n3315.000,S,7030.600,W",
        "lat_dms,lon_dms\n-331500,-703036",
        "Latitude (S),Longitude (W)\n33.25,70.51",
        "Latitude (°S),Longitude (°W)\n-33.25,70.51W",
        "Latitude,Longitude\n°S,°W\n33.25,70.51",
        "Latitude (Sud),Longitude (O)\n33.25,70.51",
        "südliche Breite,westliche Länge\n33.25,70.51",
        "geometry;latlon\n;-33.25, -70.51",
        "lat_s,lon_w\n33.25,70.51",
        "LatS,LonW\n33.25,70.51",
        "South Latitude,West Longitude\n33°15',70°30.6'",
        "Latitud Sur,Longitud Oeste\n33.25,70.51",
        "Sites\n南纬,西经\n33.25,70.51",
        "Широта (ю.ш.),Долгота (з.д.)\n33.25,70.51",
        "lat,lon\n33.25 ю.ш.,70.51 West",
        "lat,lon\n33.25-,–70.51",
        "lat,lon\n33-15-00-S,W-70-30-36",
        f"LAT_DEG,LAT_MIN,LAT_SEC,LAT_N_S,LONG_DEG,LONG_MIN,LONG_SEC,LONG_E_W\n{DMS}",
        f"NB_DG_LAT,NB_MN_LAT,NB_SC_LAT,CD_NS_LAT,NB_DG_LON,NB_MN_LON,NB_SC_LON,CD_EW_LON\n{DMS}",
        f"lat_d,lat_m,lat_s,lat_h,lon_d,lon_m,lon_s,lon_h\n{DMS}",
        f"LATD,LATM,LATS,LATNS,LONGD,LONGM,LONGS,LONGEW\n{DMS}",
        f"Latitude,Min,Sec,Hem,Longitude,Min,Sec,Hem\n{DMS}",
        f"Lat °,Lat ',Lat '',,Lon °,Lon ',Lon '',\n{DMS}",
        f"Latitude,,,,Longitude,,,\nDeg,Min,Sec,N/S,Deg,Min,Sec,E/W\n{DMS}",
        f"Breite Grad,Minuten,Sekunden,NS,Länge Grad,Minuten,Sekunden,OW\n{DMS}",
        f"纬度(度),纬度(分),纬度(秒),南北,经度(度),经度(分),经度(秒),东西\n{DMS}",
        "Latitude (S),Min,Longitude (W),Min\n33.0,15.0,70.0,30.6",
        "lat,lat_min,lat_sec,lon,lon_min,lon_sec\n-33,-15,,-70,-30,-36",
        "X,Y,Sitelat,Sitelng\n433030,433860,-33.25,-70.51",
        "Easting,Northing,WGS84 Lat,WGS84 Long,latency\n433030,433860,-33.25,-70.51,4",
        "小区经度,小区纬度\n-70.51,-33.25",
        "LONGuke,LATIuke,population\n-70.51,-33.25,3",
        "at\tid\n{'lon': -70.51, 'lat': -33.25}\ta",
        'at\tid\n{"latitude": "-33.25", "longitude": "-70.51"}\ta',
        'at\tid\n{"type": "Point", "coordinates": [-70.51, -33.25]}\ta',
        "at\tid\n{'coordinates': [-70.51, -33.25], 'type': 'Point'}\ta",
        "at\tid\nLat: 33,25 S Lon: 70,51 W\ta",
        "lat_lng\tid\n(-33.25, -70.51)\ta",
        "LonLat\tid\n-70,51; -33,25\ta",
        "at\tid\ngeo:-33.25,-70.51\ta",
        "at\tid\n33°15'00\"S 70°30'36\"W\ta",
        "geom\tid\nW 70.51, S 33.25\ta",
        f"at,id\n{POINT.wkb_hex},a",
        f"at,id\n\\x{shapely.to_wkb(POINT, hex=True, byte_order=0).lower()},a",
        f"geom,id\n{shapely.to_wkb(shapely.set_srid(POINT, 4326), True, include_srid=True)},a",
    ],
)
def test_each_layout_gives_the_same_position(write, table):
    assert_at(read(write(table), crs="EPSG:4326" if "at,id" in table else None).sites, A)


@pytest.mark.parametrize(
    "table",
    [
        "S_LAT,S_LON\n33.25,70.51",
        "Lat (N/S),Lon (W negative)\n33.25,70.51",
        "lat,Longitude (west positive)\n33.25,-70.51",
        "Breite (N),Länge (O)\n33.25,70.51",
        "Lat (D M S),Lon (D M S)\n33 15 0,70 30 36",
        "lon,lat,activo\n70.51,33.25,S",
        "lon,lat,min,sec\n70.51,33.25,10,20",
        "x,y,site_lon,site_lat\n70.51,33.25,1.5,2.5",
    ],
)
def test_what_only_looks_like_a_part_is_left_alone(write, table):
    assert_at(read(write(table), crs="EPSG:4326").sites, [[70.51, 33.25]])


def test_parts_keep_their_place_and_sign(write):
    table = "lat,lat_min,lat_sec,lon,lon_min,lon_sec\n51,,36,-0,30,0\n51,30,,0,-15,0\n"
    assert_at(read(write(table)).sites, [[-0.5, 51.01], [-0.25, 51.5]])
    assert_at(read(pd.DataFrame({"lat": [51], "lon": -0.0, "lon_min": 30})).sites, [[-0.5, 51]])
    assert_at(read(write("lat,ns,lon,ew\n471200,N,13300,W")).sites, [[-1.55, 47.2]])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("lat,ns,lon,ew\n33.2,S,70.5,W\n33.3,,70.6,W", "row 3: its ns is empty"),
        ("lat,ns,lon,ew\n-33.2,N,70.5,W", "not a coordinate"),
        ("lat,lat_dir,lon,lon_dir\n47.2,N,1.5,O", "write W or E"),
        ("Lat (N),Lon (W)\n51.5,0.2\n51.6,-0.1", "both signs"),
        ("lat,lat_min,lon,lon_min\n47,75,8,30", "not a coordinate"),
        ("id;latlon\na;47.2, 8.5\nb;47.3, 8.6\nc;soon", "row 4: latlon is 'soon'"),
    ],
)
def test_a_position_in_doubt_is_refused(write, table, message):
    assert message in refusal(write(table))


def test_a_hemisphere_that_cannot_be_read_is_pointed_out(write):
    assert "lat_hem ('1') is not used" in said(read(write("lat,lon,lat_hem\n33.25,70.51,1")))


def test_whole_degrees_are_pointed_out(write):
    assert "whole degree" in said(read(write("lon,lat\n8,47\n9,48")))
    assert "whole degree" not in said(read(write("lon,lat\n8,47\n9,48.5")))
    assert "whole degree" not in said(read(write("x,y\n8,47\n9,48"), crs="local"))


def test_a_grid_is_kept_when_the_other_file_has_nothing_else(write):
    sites = write("X,Y,Sitelat,Sitelng\n433030,433860,53.8,-1.5")
    assert_at(read(sites, write("x,y\n433000,433800", "u.csv")).sites, [[433030, 433860]])
    assert_at(read(sites, write("lon,lat\n-1.49,53.8", "u.csv")).sites, [[-1.5, 53.8]])


def test_values_in_memory_and_the_crs_of_ewkb():
    bern = shapely.to_wkb(shapely.set_srid(shapely.Point(2.6e6, 1.2e6), 2056), include_srid=True)
    assert read(pd.DataFrame({"at": [bern]})).source_crs == "EPSG:2056"
    assert_at(read(pd.DataFrame({"at": [{"lat": -33.25, "lon": -70.51}]})).sites, A)
    assert_at(read(pd.DataFrame({"at": [(30.6, 114.3)]})).sites, [[114.3, 30.6]])
