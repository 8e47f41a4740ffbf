# ruff: noqa: RUF001
"""What a column's name says that it holds: a longitude, a latitude, an axis of a map or a time."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise

from gwrkit._input.spelling import folded, unaccented


class _Meaning:
    """The ways to say one thing.

    ``words`` stand alone in a name, with a hyphen between the halves of a phrase. ``pattern`` is
    sought in each word, for compounds and for the scripts that put no spaces between words.
    """

    def __init__(self, words: str, pattern: str) -> None:
        listed = folded(words).split()
        self._words = {*listed, *map(unaccented, listed)}
        self._pattern = re.compile(pattern)

    def is_in(self, name: str) -> bool:
        words = _words(name)
        phrases = map("-".join, pairwise(words))
        return not self._words.isdisjoint([*words, *phrases]) or any(
            map(self._pattern.search, words)
        )


def _words(name: str) -> list[str]:
    """Split a name such as ``site_lat``, ``SaleYr`` or ``GPS经度``, in any script."""
    name = unicodedata.normalize("NFKC", name)
    # Each character stands as its kind: a capital, a small letter, one without case, or a gap.
    kinds = "".join(
        "A" if c.isupper() else "a" if c.islower() else "o" if _is_letter(c) else " " for c in name
    )
    found = re.finditer("A+(?!a)|A?a+|o+", kinds)
    return [folded(name[word.start() : word.end()]) for word in found]


def _is_letter(character: str) -> bool:
    """Whether it is a letter, or a mark such as the vowels of Indic scripts and Thai."""
    return unicodedata.category(character)[0] in "LM"


_LONGITUDE = _Meaning(
    """
    lon lng long longitud longitude longitudine longitudes länge laenge längengrad laengengrad
    lengte lengtegraad längd længde længdegrad lengdegrad pituusaste długość délka dĺžka dužina
    hosszúság boylam bujur longitudo longhitud kinh-độ kinhđộ долгота довгота дължина дужина μήκος
    طول الطول אורך देशांतर देशान्तर रेखांश দ্রাঘিমা দ্রাঘিমাংশ தீர்க்கரேகை రేఖాంశం
    """,
    "[经經経][纬緯]?度|[东東西][经經経]|경도|ลองจิจูด",
)
_LATITUDE = _Meaning(
    """
    lat latitud latitude latitudine latitudes breite breitengrad breedte breedtegraad bredd bredde
    breddegrad leveysaste szerokość šířka šírka širina szélesség enlem lintang latitudo vĩ-độ vĩđộ
    широта ширина πλάτος عرض العرض רוחב अक्षांश অক্ষাংশ அட்சரேகை అక్షాంశం
    """,
    "[纬緯]度|[北南][纬緯]|위도|ละติจูด",
)
_EASTING = _Meaning(
    """
    east easting eastings west westing rechts rechtswert ost ostwert oost öst øst östlig este est
    leste itä itäkoordinaatti wschód východ kelet doğu timur восток схід ανατολή شرق מזרח
    """,
    "easting|[东東横橫](坐标|座標|坐標)|^[东東]$|동거|동향",
)
_NORTHING = _Meaning(
    """
    north northing northings south southing hoch hochwert nord nordwert noord norr nordlig norte
    pohjoinen pohjoiskoordinaatti północ sever észak kuzey utara север північ βορράς شمال צפון
    """,
    "northing|[北纵縱縦](坐标|座標|坐標)|^北$|북거|북향",
)
#: Cyrillic and Greek keyboards have letters of their own that look the same.
_X = _Meaning("x х χ", "^x(coord|koord|pos|utm)|(coord|koord|pos|utm)x$")
_Y = _Meaning("y у υ", "^y(coord|koord|pos|utm)|(coord|koord|pos|utm)y$")
#: The names of the eastward and of the northward axis, the surest first. Surveyors in many
#: countries call the northing x, so that ``x_north`` is a northing.
_AXES = ((_LONGITUDE, _LATITUDE), (_EASTING, _NORTHING), (_X, _Y))
#: What tells the two axes apart in names that are otherwise the same, as in ``UTME`` and ``UTMN``.
_STEMS = (
    ("x", "y"),
    ("e", "n"),
    ("o", "n"),
    ("east", "north"),
    ("lon", "lat"),
    ("lng", "lat"),
    ("long", "lat"),
    ("longitude", "latitude"),
)
_TIME = _Meaning(
    """
    año años anio ano anos fecha mes mês día dia semana hora tiempo periodo período trimestre
    année années mois jour semaine heure temps période anno anni mese giorno settimana tempo
    jahr monat woche stunde zeit zeitpunkt quartal datum jaar maand dag tijd år månad måned dato
    tid vuosi rok miesiąc dzień czas měsíc godina év dátum anul yıl yil tarih zaman tahun bulan
    tanggal tarikh waktu năm tháng ngày thời-gian mwaka mwezi tarehe taon petsa
    год года месяц день неделя дата время квартал рік місяць час година έτος μήνας ημερομηνία χρόνος
    سنة السنة عام العام شهر الشهر يوم اليوم تاريخ التاريخ وقت الوقت سال ماه تاریخ زمان
    שנה חודש תאריך זמן वर्ष साल महीना माह दिनांक तारीख तिथि समय বছর সাল মাস তারিখ সময়
    ஆண்டு தேதி సంవత్సరం తేదీ 년 월 일 해 ปี
    """,
    "(date|time|timestamp|year|month)s?$|^(yr|day|week|hour|quarter|period|epoch|season)s?$"
    "|(jahr|jaar|datum)$|[年月日]$|年[份度次代]|月份|日[期付時]|[时時][间間刻期]|季度"
    "|[연년]도|날짜|일자|일시|시간|^ปี|เดือน|วันที่|เวลา",
)


def says_longitude(name: str) -> bool:
    return _LONGITUDE.is_in(name)


def says_latitude(name: str) -> bool:
    return _LATITUDE.is_in(name)


def says_time(name: str, third_axis: bool) -> bool:
    """Whether a name says time. A bare ``t`` does so only where it could be a ``third_axis``."""
    return _TIME.is_in(name) or (third_axis and _words(name) == ["t"])


def latitude_first(names: Sequence[str]) -> bool:
    """Whether the first name says latitude and the second longitude, and neither says both."""
    said = [(says_latitude(name), says_longitude(name)) for name in names[:2]]
    return said == [(True, False), (False, True)]


def north_first(names: Sequence[str], axes: Sequence[str] = ()) -> bool:
    """Whether the first name is of a map's northward axis, and the second of its eastward one.

    ``axes`` are the names that a raster has for its own x and y, if there is one.
    """
    if len(names) < 2:
        return False
    first, second = names[:2]
    if {first, second} == set(axes):
        return first == axes[1]
    directions = _direction(first), _direction(second)
    if set(directions) == {"east", "north"}:
        return directions[0] == "north"
    return folded(second) in _eastward_names(first)


def find_axes(names: Sequence[str]) -> list[str] | None:
    """Return the names of x and y among those of a table, if it has just one such pair.

    Longitude and latitude go before any other pair. A bare letter pairs only with its like, so
    that the feature ``x1`` and the response ``y`` are not taken for coordinates.
    """
    degrees = [*filter(says_longitude, names), *filter(says_latitude, names)]
    if len(degrees) == 2 and latitude_first(degrees[::-1]):
        return degrees
    by_folded = {folded(name): name for name in names}
    pairs = {
        (by_folded[east], north)
        for north in names
        for east in _eastward_names(north)
        if east in by_folded
    }
    compass = [*filter(_EASTING.is_in, names), *filter(_NORTHING.is_in, names)]
    if len(compass) == 2 and north_first(compass[::-1]):
        pairs.add((compass[0], compass[1]))
    return list(pairs.pop()) if len(pairs) == 1 else None


def _direction(name: str) -> str | None:
    """Return "east" or "north", if a name says just one of them."""
    for east, north in _AXES:
        if east.is_in(name) != north.is_in(name):
            return "east" if east.is_in(name) else "north"
    return None


def _eastward_names(name: str) -> set[str]:
    """Return what the eastward axis could be called, in lower case, if this is the northward."""
    name, found = folded(name), set()
    for east, north in _STEMS:
        for stem in re.finditer(north, name):
            found.add(name[: stem.start()] + east + name[stem.end() :])
            found.add(name.replace(north, east))
    return found
