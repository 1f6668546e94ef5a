"""Colours that stay apart under the common kinds of colour blindness."""

import numpy as np

INK = "#1b2733"
MUTED = "#5d6b79"
RULE = "#dde2e7"
GROUND = "#f6f7f8"
GREY = "#8b97a3"
ALERT = "#b3182b"

# Okabe and Ito's hues, less yellow (too faint on white) and vermilion (too near ALERT).
CATEGORIES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#4b3a94")

# Lightness falls all the way, so the order also survives a grey print.
_RAMP_RGB = np.array([(232, 196, 40), (110, 190, 100), (33, 145, 140), (56, 88, 140), (68, 20, 90)])


def ramp(steps: int) -> list[str]:
    """Ordered colours, from light to dark."""
    stops = np.linspace(0, 1, len(_RAMP_RGB))
    places = np.linspace(0, 1, steps) if steps > 1 else [0.5]
    return [
        "#" + "".join(f"{round(np.interp(place, stops, band)):02x}" for band in _RAMP_RGB.T)
        for place in places
    ]
