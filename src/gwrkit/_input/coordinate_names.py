# ruff: noqa: RUF001
"""What a column's name says that it holds: a longitude, a latitude or a time."""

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
