"""The order of a night's work: extend the tracks that exist, seed new ones from what is left, and learn."""

from __future__ import annotations

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.workers import Workers

from . import constants as c
from .ages import maturity
from .confirming import confirm_night
from .learning import Learning
from .night import Night
from .starting import start_tracks
from .state import LinkState


def _extend_tracks(night: Night, fresh: Array) -> None:
    """Secure tracks go first, so that stars and chance are judged by the few alerts that they leave."""
    state = night.state
    is_live = night.gaps() <= night.rules.near_nights
    is_secure = state.tracks.table["log_odds"] >= c.SECURE_ODDS
    night.extend(is_live & is_secure)
    night.review(state.find_repeats(night.rows, fresh))
    night.measure_chance()
    night.wake()
    night.extend(is_live & ~is_secure)


def _search_other_seasons(night: Night, earlier_maturity: Array) -> None:
    """A track does so whenever it has matured, since one more night changes little."""

    def have_matured() -> Array:
        growth = maturity(night.state.tracks.table)
        growth[: len(earlier_maturity)] -= earlier_maturity
        return growth > 0

    if (is_due := have_matured()).any():
        night.join_seasons(np.flatnonzero(is_due))
        night.look_back(have_matured())


def link_night(state: LinkState, fresh: Array, workers: Workers) -> None:
    """The state has just admitted those alerts, which are all of one night."""
    night = Night(state, int(state.inputs.observations["night"][fresh[0]]), workers)
    earlier_maturity, learning = maturity(state.tracks.table), Learning(night, fresh)
    night.describe()
    learning.check_night()
    _extend_tracks(night, fresh)
    learning.try_other_errors()
    start_tracks(night)
    learning.learn()
    _search_other_seasons(night, earlier_maturity)
    confirm_night(night)
