"""This module finds the header of each declared quantity, and the unread headers that look like
one.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import islice, product

from planner.core.fields import Field
from planner.core.messages import Blank, Fix, Message, sentences
from planner.core.units import Unit, unit_of_name
from planner.core.wording import sentence_case
from planner.reading.cells import loose_numbers, sample
from planner.reading.headers import (
    free_headers,
    given_columns,
    heading,
    nearest_header,
    only_one,
    plain,
    usual_names,
    words_of,
)
from planner.reading.layer import Layer
from planner.reading.options import usual_role
from planner.reading.quantities import fitting_units, stated_unit

_QUALIFIER = re.compile(
    r"[2-5]g|lte|nr|gsm|umts|ant|antenn?a|antenne|cell|sector|bs|tx|transmit(ter)?|transmissor|dl"
    r"|downlink|channel|carrier|angle|angulo|value|of|the|(19|20)\d\d|users|eur|usd|gbp|chf"
)
"""A header may add these words to a quantity's name without changing what it means."""
_SHAPEFILE_NAME_LENGTH = 10
_NO_AMOUNT = re.compile(r"\b(id|code|rank|year|index|date|type|class|name)\b")
_LOOKS_LIKE = {
    "demand": r"\b(\w*pop(n|tot\w*|est\w*)?|tot p|pax|ew|hh|z|value|count|weights?|users)\b"
    r"|[kmg]bps|popul|popol|pobla|einw|bevolk|inwoner|habitant|abitant|resident|people|person|ludnosc"
    r"|mieszkan|nufus|penduduk|befolk|household|haushalt|dwelling|premises|subscriber|customers"
    r"|visitor|demand|domanda|bedarf|nachfrage|traf+ic|trafego|verkehr|erlang|throughput|населен"
    r"|жител|трафик|人口|人数|用户数|流量|业务量|话务|需求|世帯|인구|pessoas|morador|bewoner"
    r"|obyvatel|\b(homes|buildings|volume|usage|devices|subs|clients|students|employees|footfall"
    r"|density|ppp|wgt|total|load|hab|inh|inw|bev|ind|bbtot)\b|^t$",
    "capacity": r"[ck]apa[cz]i|\bcap\b|max\w* (users|load|ues|clients|subscribers)|容量",
    "max_radius_m": r"\bmax\w* (radius|range|reach|dist\w*)",
}
"""These stand in for `resembles` in the quantities that several models declare."""


def match_fields(layer: Layer, fields: Sequence[Field]) -> dict[str, str]:
    """Find the header of each field that the file has, and record it in `layer.used`.

    The closest fits are settled first, so that one field's own name is never another's alias.
    """
    found = {
        field.name: header
        for field in fields
        if field.name in layer.options.columns
        for header in given_columns(layer, field.name)[:1]
    }
    layer.used |= found
    ignored = [field for field in fields if layer.options.columns.get(field.name) == ""]
    for rank in range(4):
        # A column that is ignored as GHz must not come back as MHz.
        free = [
            header
            for header in free_headers(layer)
            if not any(closeness_of(layer, each, header) in range(rank + 1) for each in ignored)
        ]
        # `Traffic (Mbps)` is a rate first, and a bare weight only if no rate is asked for.
        for field in sorted(fields, key=lambda field: field.unit is None):
            if field.name in found or field.name in layer.options.columns:
                continue
            fits = [header for header in free if closeness_of(layer, field, header) == rank]
            if rank > 1:
                fits = [header for header in fits if len(sample(layer, header))]
            if fits:
                found[field.name] = layer.used[field.name] = only_one(layer, field.name, fits)
                free = [header for header in free if header not in fits]
    return found


def header_for(layer: Layer, field: Field) -> str | None:
    """Return the header that one field would be read from, without recording it."""
    return match_fields(replace(layer, used=dict(layer.used)), [field]).get(field.name)


def is_guessed(layer: Layer, name: str) -> bool:
    """Return whether a column is read under an alias, which the user has not confirmed."""
    return name not in layer.options.columns and plain(layer.used.get(name, name)) != name


def closeness_of(layer: Layer, field: Field, header: str) -> int | None:
    """Return 0 for the field's own name, 1 for an alias, 2 for either with another unit, 3 for
    either with further words, and None for a header that means something else.
    """
    usual = (*field.aliases, *usual_names(field.name, layer.role))
    short = field.name[:_SHAPEFILE_NAME_LENGTH] if layer.format == "Shapefile" else field.name
    if _squashed(header) in (_squashed(field.name), _squashed(short)):
        return 0
    if _squashed(header) in _squashed_all(usual):
        return 1
    is_labelled = field.labelled and plain(header).startswith(f"{field.name}_")
    if is_labelled or (field.kind != "number" and not field.synonyms):
        return None
    needs_unit = _stems((field.name, *usual))
    for at, stem in enumerate(_without_qualifiers(heading(header).name)):
        if stem in needs_unit and _has_fitting_unit(layer, field, header, needs_unit[stem]):
            return 3 if at else 2
    return None


def _has_fitting_unit(layer: Layer, field: Field, header: str, needs_unit: bool) -> bool:
    unit = stated_unit(layer, header, field.unit) or heading(header).unit
    if unit is None:
        return not needs_unit
    if field.unit is None:
        # Demand and capacity may be in any one unit of traffic. A density is multiplied out.
        is_traffic = unit.dimension in ("rate", "data") and field.name in ("demand", "capacity")
        return is_traffic or (unit.dimension, field.name) == ("density", "demand")
    return _is_unit_of(field.unit, unit)


def _is_unit_of(own: Unit, unit: Unit) -> bool:
    return unit.dimension == own.dimension or (unit.name, own.name) == ("dB", "dBi")


@lru_cache(maxsize=8192)
def _squashed(header: str) -> str:
    return plain(header).replace("_", "")


@lru_cache(maxsize=1024)
def _squashed_all(names: tuple[str, ...]) -> frozenset[str]:
    return frozenset(map(_squashed, names))


@lru_cache(maxsize=8192)
def _without_qualifiers(name: str) -> list[str]:
    """Return the name, and then the name with each choice of its qualifiers left out."""
    words = words_of(name).split()
    choices = [(word, "") if _QUALIFIER.fullmatch(word) else (word,) for word in words]
    return ["".join(kept) for kept in islice(product(*choices), 64)]


@lru_cache(maxsize=1024)
def _stems(names: tuple[str, ...]) -> dict[str, bool]:
    """Return a field's names without their units, and whether each needs a header to state one."""
    with_unit = {_squashed(name.rpartition("_")[0]): True for name in names if unit_of_name(name)}
    return with_unit | {_squashed(name): False for name in names if not unit_of_name(name)}


def stop_at_lookalikes(layer: Layer, fields: Sequence[Field]) -> None:
    """Stop if a default would be assumed beside an unread column that looks like that quantity."""
    settled = {*layer.used, *layer.options.columns, *(f.name for f in fields if f.is_set)}
    free = free_headers(layer)
    doubts = [
        doubt
        for field in fields
        if not settled & {field.name, *field.also_given_by, *field.forms}
        and not (field.labelled and any(name.startswith(field.name) for name in layer.used))
        and (doubt := _doubt(layer, field, free))
    ]
    if doubts:
        layer.stop(sentences(doubts))


def _doubt(layer: Layer, field: Field, free: list[str]) -> str | None:
    alike, related = [], []
    for header in free:
        words = words_of(header)
        meanings = [each.meaning for each in field.relatives if re.search(each.pattern, words)]
        if meanings and not words.startswith("input ") and len(sample(layer, header)):
            related.append(f"the column '{header}' {meanings[0]}")
        elif _resembles(layer, field, header):
            alike.append(header)
    if not (alike or related):
        return None
    assume: str = layer.fix("To go on without it", {field.name: ""})
    if field.default is None and not field.optional:
        assume = ""
    if not alike:
        key = f"{usual_role(layer.role)}.{field.name}"
        return Message(
            f"{sentence_case(related[0])}, so the {field.name} would be assumed. Add a column "
            f"{field.name}.",
            Fix("To give all rows one value", settings={key: Blank("VALUE")}),
            assume,
        )
    doubt = f"The column '{alike[0]}' may be the {field.name}, which would otherwise be assumed."
    return Message(doubt, *(fix for h in alike[:5] for fix in _readings(layer, field, h)), assume)


def _resembles(layer: Layer, field: Field, header: str) -> bool:
    words, (stem, unit) = words_of(header), heading(header)
    if words.startswith("input ") or (_NO_AMOUNT.search(words) and field.kind == "number"):
        return False
    pattern = field.resembles or _LOOKS_LIKE.get(field.name)
    is_alike = bool(pattern and re.search(pattern, words))
    if field.kind == "number" and not field.optional and not field.resembles:
        own = field.name.rpartition("_")[0] if field.unit else field.name
        is_alike |= f"_{own}_" in f"_{plain(stem)}_" or bool(nearest_header(own, [stem], 0.85))
    if not is_alike or (unit and field.unit and not _is_unit_of(field.unit, unit)):
        return False
    cells = sample(layer, header)
    if field.synonyms:  # A `State` may be a province, so its words decide.
        return bool(cells.str.lower().str.fullmatch(field.synonyms[0][1]).any())
    is_number = cells.str.fullmatch(r"[$€£]?[\d\s.,'’eE+−/;-]*\d\s*\D{0,7}")
    return bool(len(cells)) and (field.kind != "number" or is_number.mean() >= 0.5)


def _readings(layer: Layer, field: Field, header: str) -> Iterator[str]:
    """Yield the fix that reads a column as the field, for each unit that it may be in."""
    units = fitting_units(field, loose_numbers(sample(layer, header)))
    if not field.other_units or not units or stated_unit(layer, header, field.unit):
        yield layer.fix(f"To read '{header}'", {field.name: header})
    else:
        for unit in units:
            yield layer.fix(f"To read '{header}' in {unit.name}", {field.name: header}, unit.name)


def could_mean(header: str, field: Field, layer: Layer) -> bool:
    """Return whether reading would take a column for the field, or would stop at it."""
    return closeness_of(layer, field, header) is not None or bool(_doubt(layer, field, [header]))
