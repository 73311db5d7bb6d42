"""The linker's thresholds. All odds are natural logarithms."""

from __future__ import annotations

from typing import NamedTuple

from fink_fat_module.settings import Settings

_NEAR_NIGHTS, _THIRD_ALERT_NIGHTS, _SINGLE_PAIR_NIGHTS = 15, 12, 3
_NO_LIMIT = 1_000_000
MERGED_SHARE = 0.8  # of two arcs' alerts, which one orbit must fit for them to be one body


class Rules(NamedTuple):
    # Nights this near are searched however crowded they are.
    near_nights: int  # to an alert of a track
    third_alert_nights: int  # from a pair to the alert that makes it a track
    single_pair_nights: int  # between the two alerts of a pair
    # Beyond them, the motion and the crowding decide, within what the user allows.
    longest_gap_nights: int
    longest_wait_nights: int
    longest_pair_nights: int
    sleep_nights: int  # the longest gap of a well-determined track
    learns_errors: bool
    fewest_published: int  # alerts of an orbit

    fastest_deg_day: float = 12.0  # of a pair. A faster body starts from a tracklet of three
    partners_per_night: float = 15.0  # in a crowd, the search for pairs narrows to about this many
    promising_odds: float = 0.7  # such pairs go first, and take their alerts from the others
    pair_odds: float = -6.5  # the least for which a tracklet is followed up
    old_pair_odds: float = -3.5  # the same, for an earlier night's pair, which gets a try every night
    single_pair_odds: float = -3.5  # the same, for a pair from two nights
    triple_odds: float = -6.0  # and a pair with a third alert
    single_triple_odds: float = -2.0  # and those with a third
    crowded_per_deg2: float = 15.0  # those two are lowered where a night has fewer unlinked alerts
    most_easing: float = 3.5  # by up to this much
    most_tightening: float = 1.5  # or raised there, on a full night whose bodies are mostly seen twice
    far_pair_odds: float = -7.0  # a pair whose nights are not near, or one whose third alert's is not
    far_triple_odds: float = -7.0
    trial_gain: float = 1.0  # the least for which a growing arc tries an alert
    member_gain: float = 2.5  # and for which a finished arc keeps it
    third_night_gain: float = -3.0  # and for which a track of two nights tries one, in case it has a partner
    night_gain: float = 1.5  # and that a third night must add to its odds
    track_odds: float = 4.0  # an arc is kept as a track
    trusted_odds: float = 10.0  # a track teaches errors, and looks for its alerts in other seasons
    fast_arc_odds: float = 2.0  # a short, fast arc is listed for follow-up
    recovery_odds: float = 10.0  # what a track must gain on nights that are not near
    joining_odds: float = 6.0  # and two tracks of different seasons, by being one
    secure_odds: float = 20.0  # a track's alerts leave the search for new tracks

    @classmethod
    def from_settings(cls, settings: Settings) -> Rules:
        def limit(nights: int | None, otherwise: int) -> int:
            return otherwise if nights is None else nights

        sleep = limit(settings.sleep_limit, _NO_LIMIT)
        gap = limit(settings.trajectory_keep_limit, max(sleep, _NEAR_NIGHTS))
        wait = min(limit(settings.trajectory_2_points_keep_limit, gap), gap)
        pair = min(limit(settings.old_observation_keep_limit, wait), gap)
        return cls(
            limit(settings.trajectory_keep_limit, _NEAR_NIGHTS),
            min(limit(settings.trajectory_2_points_keep_limit, _THIRD_ALERT_NIGHTS), wait),
            min(limit(settings.old_observation_keep_limit, _SINGLE_PAIR_NIGHTS), pair),
            gap,
            wait,
            pair,
            max(sleep, gap),
            settings.learn_errors,
            settings.orbfit_limit,
        )
