"""Any input becomes one checked table: one time scale, one set of units."""

from .load import LoadedAlerts, load_alerts
from .report import ReadReport
from .sites import Site, get_site
from .table import BANDS, COLUMNS, concat_alerts, empty_alerts
from .times import night_date, night_number, tt_mjd_to_utc_jd, utc_jd_to_tt_mjd

__all__ = [
    "BANDS",
    "COLUMNS",
    "LoadedAlerts",
    "ReadReport",
    "Site",
    "concat_alerts",
    "empty_alerts",
    "get_site",
    "load_alerts",
    "night_date",
    "night_number",
    "tt_mjd_to_utc_jd",
    "utc_jd_to_tt_mjd",
]
