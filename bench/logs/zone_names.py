"""This module lists the abbreviations of time zones, such as CET, that may follow a clock time.

An abbreviation does not fix an offset: CST is used in Chicago and in Shanghai. Only differences
matter in a log, so it is enough to know which summer time is an hour ahead of which standard time.
"""

_PAIRS = (
    "WET/WEST CET/CEST MET/MEST MEZ/MESZ EET/EEST GMT/BST GMT/IST IST/IDT MSK/MSD NST/NDT AST/ADT "
    "EST/EDT CST/CDT MST/MDT PST/PDT AKST/AKDT HST/HDT BRT/BRST CLT/CLST ACST/ACDT AEST/AEDT "
    "NZST/NZDT"
)
_WITHOUT_SUMMER_TIME = "ART AWST CAT EAT GST HKT ICT JST KST MYT PHT PKT SAST SGT TRT WAT WIB"

STANDARD_TIME_OF = dict(pair.split("/")[::-1] for pair in _PAIRS.split())
"""This maps each summer time to the standard time that is an hour behind it."""
ZONE_NAMES = sorted({*STANDARD_TIME_OF, *STANDARD_TIME_OF.values(), *_WITHOUT_SUMMER_TIME.split()})
