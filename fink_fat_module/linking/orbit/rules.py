"""What the user's settings allow the linker."""

from __future__ import annotations

from typing import NamedTuple

from fink_fat_module.settings import Settings

from . import constants as c


class Rules(NamedTuple):
    # Nights this near are searched however crowded they are.
    near_nights: int  # to an alert of a track
    third_alert_nights: int  # from a tracklet to the alert that makes it a track
    single_pair_nights: int  # between the two alerts of a pair
    # Beyond them, the motion and the crowding decide, within what the user allows.
    longest_gap_nights: int
    longest_wait_nights: int
    longest_pair_nights: int
    sleep_nights: int  # the longest gap of a well-determined track
    learns_errors: bool
    fewest_published: int  # alerts of an orbit

    @classmethod
    def from_settings(cls, settings: Settings) -> Rules:
        def limit(nights: int | None, otherwise: int) -> int:
            return otherwise if nights is None else nights

        sleep = limit(settings.sleep_limit, 2**30)
        gap = limit(settings.trajectory_keep_limit, max(sleep, c.NEAR_NIGHTS))
        wait = min(limit(settings.trajectory_2_points_keep_limit, gap), gap)
        pair = min(limit(settings.old_observation_keep_limit, wait), gap)
        return cls(
            near_nights=limit(settings.trajectory_keep_limit, c.NEAR_NIGHTS),
            third_alert_nights=min(
                limit(settings.trajectory_2_points_keep_limit, c.THIRD_ALERT_NIGHTS), wait
            ),
            single_pair_nights=min(limit(settings.old_observation_keep_limit, c.SINGLE_PAIR_NIGHTS), pair),
            longest_gap_nights=gap,
            longest_wait_nights=wait,
            longest_pair_nights=pair,
            sleep_nights=max(sleep, gap),
            learns_errors=settings.learn_errors,
            fewest_published=settings.orbfit_limit,
        )
