"""This module writes the pilots' `waypoints.csv`, and `waypoints.kml` for a plan on the earth."""

from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

from planner.models.uav import SORTIE_COLUMNS, UavSettings
from planner.plan.plan import Plan
from planner.plan.tables import with_position_columns, write_table

_ALTITUDES = ["ground_m", "altitude_m"]
_COLUMNS = ["id", "height_m", "power_dbm", "channel", "user_count", "load", "geometry"]
_COLUMNS += ["relay", *SORTIE_COLUMNS]


def export(plan: Plan, folder: Path) -> None:
    """Write the waypoints of the flying UAVs into a plan's folder."""
    columns = _COLUMNS + (_ALTITUDES if UavSettings.of(plan.settings).terrain else [])
    flying = plan.sites.loc[plan.sites["on"].astype(bool), plan.sites.columns.intersection(columns)]
    waypoints = with_position_columns(flying).rename(columns={"load": "load_mhz"})
    write_table(waypoints, folder / "waypoints.csv")
    if plan.sites.crs is not None:
        _kml(waypoints).write(folder / "waypoints.kml", encoding="utf-8", xml_declaration=True)


def _kml(waypoints: pd.DataFrame) -> ElementTree.ElementTree:
    root = ElementTree.Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _add(root, "Document")
    _add(document, "name", "UAV waypoints")
    for uav in waypoints.to_dict("records"):
        placemark = _add(document, "Placemark")
        _add(placemark, "name", uav["id"])
        summary = f"{uav['height_m']:g} m, {uav['power_dbm']:g} dBm, channel {uav['channel']}"
        summary = f"{uav['height_m']:g} m, a relay" if uav.get("relay") else summary
        mode, height_m = "relativeToGround", uav["height_m"]
        if "altitude_m" in uav:
            mode, height_m = "absolute", uav["altitude_m"]
            summary += f", {height_m:.0f} m above the sea"
        _add(placemark, "description", summary)
        data = _add(placemark, "ExtendedData")
        for column in waypoints.columns.drop(["id", "lon", "lat"]):
            _add(ElementTree.SubElement(data, "Data", name=column), "value", str(uav[column]))
        point = _add(placemark, "Point")
        _add(point, "extrude", "1")
        _add(point, "altitudeMode", mode)
        _add(point, "coordinates", f"{uav['lon']:.8f},{uav['lat']:.8f},{height_m:g}")
    ElementTree.indent(root)
    return ElementTree.ElementTree(root)


def _add(parent: ElementTree.Element, tag: str, text: str | None = None) -> ElementTree.Element:
    child = ElementTree.SubElement(parent, tag)
    # XML has no way to write control characters.
    child.text = text and "".join(letter if letter >= " " else " " for letter in text)
    return child
