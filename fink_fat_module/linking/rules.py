"""The linker's thresholds. All odds are natural logarithms."""

from __future__ import annotations

from typing import NamedTuple

from ..settings import Settings


class Rules(NamedTuple):
    longest_gap_nights: int  # within a track
    third_alert_nights: int  # from a pair to the alert that makes it a track
    single_pair_nights: int  # between the two alerts of a pair
    sleep_nights: int  # across which a well-determined track is picked up again

    fastest_deg_day: float = 12.0
    partners_per_night: float = 15.0  # in a crowd, the search for pairs narrows to about this many
    promising_odds: float = 0.0  # such pairs go first, and take their alerts from the others
    pair_odds: float = -7.0  # the least for which a pair is followed up
    old_pair_odds: float = -4.0  # the same, for an earlier night's pair, which gets a try every night
    single_pair_odds: float = -3.5  # the same, for a pair from two nights
    triple_odds: float = -6.0  # and a pair with a third alert
    single_triple_odds: float = -2.0  # and those with a third
    crowded_per_deg2: float = 15.0  # those two are lowered where a night has fewer unlinked alerts
    most_easing: float = 3.5  # by up to this much
    trial_gain: float = 1.0  # the least for which a growing arc tries an alert
    member_gain: float = 4.0  # and for which a finished arc keeps it
    track_odds: float = 4.0  # an arc is kept as a track
    confirmed_odds: float = 10.0  # a track with enough alerts is published
    fast_arc_odds: float = 2.0  # a short, fast arc is listed for follow-up
    recovery_odds: float = 10.0  # what a track must gain to cross more than the longest gap
    secure_odds: float = 20.0  # a track's alerts leave the search for new tracks

    @classmethod
    def from_settings(cls, settings: Settings) -> Rules:
        return cls(
            settings.trajectory_keep_limit,
            min(settings.trajectory_2_points_keep_limit, settings.trajectory_keep_limit),
            min(settings.old_observation_keep_limit, settings.trajectory_keep_limit),
            settings.sleep_limit,
        )
