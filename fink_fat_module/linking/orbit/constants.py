"""Every threshold of the linker, with its unit and its reason. Odds and gains are natural logarithms."""

from __future__ import annotations

from fink_fat_module.orbits.constants import ARCSEC, DEGREE

# ---- What an arc's odds make of it

TRACK_ODDS = 4.0  # it is kept: most such arcs are real, and the next night will tell
TRUSTED_ODDS = 10.0  # it teaches errors and searches other seasons; also the usual bar for publishing
SECURE_ODDS = 20.0  # chance has never made one, so its alerts leave the search for new tracks
FAST_ARC_ODDS = 2.0  # a fast tracklet is listed for follow-up, where a false one costs only an exposure

# ---- The nights that are always searched, unless the settings give other limits (rules.py)

NEAR_NIGHTS = 15  # from a track: the gap that a full moon leaves
THIRD_ALERT_NIGHTS = 12  # from a tracklet, whose prediction then fills a field
SINGLE_PAIR_NIGHTS = 3  # between two single alerts: a wide survey's cadence

# ---- Weighing (odds.py, night_odds.py)

DETECTION_CHANCE = 0.5  # that a body is seen again on a night that covers its place
WORST_CHI2 = 30.0  # of one alert however empty the sky, or of two seasons' elements: over five sigma
MEMBER_GAIN = 2.5  # an arc keeps an alert that is about twelve times likelier its own than chance's
SLOWEST_BODY_RAD_DAY = 12.0 * ARCSEC  # a source that one night shows to be slower is a star
STILL_RAD = 3.0 * ARCSEC  # an arc that is no longer than this is a star's
GAP_NIGHTS = 10.0, 300.0  # between these, a longer gap gives chance more nights to offer an alert on
# A faint or trailed body errs more than its site's others. The errors that its alerts were given count as
# so many degrees of freedom against its own residuals, which may raise their variance so many times.
ASSUMED_FREEDOM, MOST_VARIANCE_RATIO = 6.0, 4.0
PUSHED_VARIANCE_RATIO = 1.2  # residuals this large may come of a push that is not gravity's
STRAINED_VARIANCE_RATIO = 1.5  # and these of a moon, or of a comet that needs refitting
FIXED_DISTANCE = 0.35  # a relative error below this is the parallax's work: the prior alone gives 0.5
LONG_ARC_ALERTS = 24  # no few wrong alerts bend such an arc, and a branch that gains so many is right
BELOW_CEILING = 0.2  # the density of bodies with some motion, as a share of its quick envelope
STAR_SHARE = 0.2  # of the sources that are seen twice in a night, those that may be stars

# ---- Fitting (drafts.py)

PRIOR_ECCENTRICITY = 0.25  # that of the main belt, towards which a short arc is steadied
FIT_TOLERANCE = 0.05  # in chi-square: a better fit would change no decision
FIT_ITERATIONS = 12  # a true arc needs two or three
TWO_BODY_DAYS = 35.0  # the planets bend no shorter arc by an arcsecond, unless it is close to one

# ---- Searching (search.py)

AFFORDABLE_ALERTS = 100.0  # a search is as wide as holds this many unlinked alerts,
SEARCH_RANGE_RAD = 1.0 * DEGREE, 8.0 * DEGREE  # within these limits: for a crowd, and for an empty sky
OPTIMISM = 1.5  # the gain by which an emptier place and a matching magnitude may beat the estimate
FAR_DOUBT = 1.7  # across a long gap, shared errors make a prediction this much worse
SLACK_RAD = 0.3 * ARCSEC  # by which the parabola that stands for a night's path may miss
TURNING = 0.03  # the share of its length by which an ellipse turns and bends within a night
PLANETS_DRIFT_RAD_DAY = 0.001 * DEGREE  # more than they move a body of the belt off its two-body path
DRIFT_ACROSS = 0.2  # the share of that drift which is not along the orbit
BELT_AU = 3.0  # beyond this distance, that drift is seen smaller
LINEAR_RAD = 30.0 * ARCSEC  # an orbit that predicts this well is corrected in one linear step
PINPOINT_AREAS = 30.0  # an ellipse within so many of an alert's own leaves no doubt, and has little to learn
CLOSE_TWO_BODY_AU = 0.02  # nearer, a night's path is no short arc of a circle even without the Earth's pull
LEG_RANGE_RAD = 1.0 * DEGREE, 15.0 * DEGREE  # such a path is searched in legs, as long as its parallax

# ---- Growing (growth.py, updating.py)

TRIAL_GAIN = 1.0  # a growing arc tries an alert that is likelier its own than not
BRANCH_GAIN = -3.0  # and a track tries a far weaker one apart, in case it leads to others
NIGHT_GAIN = 1.5  # what a new night must add to a doubtful track: another body's alerts vouch for each other
FAR_GAIN = 10.0  # and what nights far from its own must add, since so many tracks try so many of them
HOPELESS_MARGIN = 2.0  # the sum of an arc's gains is seldom this far below its full odds
BRANCHES_OF_A_PAIR = 12  # on one night. A longer arc is surely a body's, and tries all that it is offered
ESTABLISHED_NIGHTS = 5  # from then on a refit would cost much and change little
SOLID_NIGHTS, SOLID_DAYS = 4, 6.5  # a secure track with as much is sought across any gap
CHI2_PER_ALERT = 3.0  # a sound alert adds 2 on average
MERGED_SHARE = 0.8  # of two arcs' alerts, which one orbit must fit for them to be one body

# ---- Seeding (hypotheses.py, seeding.py, starting.py, close_passes.py)

LEAST_TRACKLET_ODDS = -5.0  # of tonight's, as a near-Earth body's odd motion makes it; and with a third alert
LEAST_SEED_ODDS = -7.0  # a seed, or one with its next alert, that is right once in a thousand is followed up
FULL_SEED_ODDS = -3.5  # the same, on a full night; and for an older tracklet, which is tried every night
REVISITED_SEED_ODDS = -2.0  # the same, where bodies are mostly seen twice a night, so that pairs gain little
CROWD_SEED_ODDS = -4.5  # the same, in a crowd: all pairs have low odds there, and faint bodies come singly
CROWD_PER_SR = 15.0 / DEGREE**2  # of unlinked alerts, as only a deep survey has
THIRD_ALERT_GAIN = 1.5  # what a third alert must add to a pair that only just passed
# Near its perihelion, a body moves as a rounder orbit does farther out. So this share of a tracklet's odds
# goes to a seed at that share of its best distance.
PERIHELION_SEED = 0.02, 0.45
NEIGHBOURS = 15.0  # the nearest unlinked alerts of one night that an alert is paired with
FAR_PARTNERS = 60.0  # and how many it may meet on all the nights that are not near
PARTNERS_PER_LOOK = 0.1  # what a look at one such night costs, in partners
FEW_SINGLES = 20  # a night with no more single alerts can afford those partners
NIGHTS_OF_SINGLES = 150  # a year's single alerts count as so many nights', if that is more than tonight's
FULL_NIGHT_SINGLES, ODDS_PER_E_FOLD = 150, 2.5  # beyond so many, the bar for near pairs rises this fast
ALERTS_IF_REVISITED = 1.4  # of a track in one night, on average
# By how much two tracklets of a close pass may differ from one straight flight: in heading, in the logarithm
# of their rates, and in magnitudes. The Earth's pull and the parallax account for that much.
CLOSE_PASS_TOLERANCES = 15.0 * DEGREE, 0.4, 2.5
LEAST_PAIRED = 0.1  # times the usual share of bodies among a night's alerts, so that some can be found

# ---- Other seasons (ages.py, seasons.py)

SLEEP_PER_SPAN_SQUARED = 20  # per night: a doubtful track's predictions are lost after about so many nights
AMPLE_NIGHTS = 16  # beyond them, only a longer span sharpens an orbit much
SEASON_NIGHTS = 60  # a longer track finds its other seasons on the sky, and so does any across a shorter gap
LOOSEST_MEAN_MOTION, LOOSEST_POLE = 0.15, 0.02  # errors, as a share and as it is; vaguer orbits resemble all
NEAREST_ORBITS, FITTED_UNIONS = 16, 3  # of a track's partners: how many are compared in full, and fitted
TWO_BODY_MISFIT_RAD = 10.0 * ARCSEC  # by which a quick fit of two seasons, without the planets, may miss
JOINING_GAIN = 6.0  # what two seasons must gain by being one body

# ---- Publishing (confirming.py, misses.py)

LOWEST_BAR, HIGHEST_BAR = 5.0, 17.0  # for a sky of bodies alone, and for one of chance alone
WEAK_ODDS, STRONG_ODDS = 6.0, 8.0  # tracks below the one are mostly chance, and above the other bodies
BAR_PER_E_FOLD = 3.5  # of the ratio of those two counts
PRIOR_TRACKS = 5  # added to both counts, so that a few tracks do not move the bar
TELLING_ALERTS = 6  # a shorter track is weak however real it is
CHANCE_E_FOLD = 2.4  # with so much more in log odds, chance makes e times fewer tracks: seen on turned nights
REAL_SHAPE, REAL_LEAST_ODDS = 6.0, 1.0  # real tracks' log odds follow a gamma law of that shape, from there
ODDS_PER_ALERT = 6.0  # what each alert after the second adds to a real track's, unless the catalog says else
MOST_COUNTED = 12  # tracks with more alerts are weighed together
VAGUEST_MISS_RAD = 0.03 * DEGREE  # a body that is predicted no better may have been off the field
MISS_SLACK_RAD = 6.0 * ARCSEC  # an alert this near its path may be the body's own, measured badly
NIGHTS_PER_DOUBLING = 0.3  # of the exposures that missed a body: gaps and clouds hide from a footprint

# ---- Learning errors and clocks (learning.py, probing.py)

SAMPLE_SIZE = 400  # alerts or tracks of one site and night: more would teach no more
PROBED_ALERTS = 1000  # likewise, for the check of a night
CHANCE_SHARE = 0.01  # of a night's alerts; trusted tracks that hold more are not chance's work
STARTED_FREEDOM = 20.0  # a series with less evidence tries other errors,
GROWTH_PER_TRIAL = 1.3  # whenever its alerts have grown by this factor
TRIAL_FACTORS = 3.0, 9.0, 27.0, 1 / 3, 1 / 8  # on its errors: a linker bears half of such a step
WIDEST_ERROR_ARCSEC = 8.0  # no survey is worse
CROWD_ALERTS = 200  # unlinked, in a night; among fewer, errors that are too wide lose nothing
CONVINCING_RATIO = 1.15  # by which a trial's evidence must beat that of the present errors
CHANCE_GAIN_PER_ANCHOR = 2e-5  # for each unlinked alert of the night: what wide errors gain by chance
CLOCK_NIGHTS, MOST_CLOCKS = 30, 12  # recent nights of sites, whose clocks are solved for together
CLOCK_TOLERANCE_S = 4.0  # a smaller change is not worth linking a night again
RETRACTING_CHI2 = 4.0  # by which an arc must fit better without one night than without any other
RELINKED_NIGHTS = 60  # new errors reopen no more than the latest so many nights
PROBE_RAD = 5.0 * ARCSEC  # orbits that predict this well check a night, within three times as far
PROBE_DOUBT = 1.5  # on the variance of such a prediction, which is the best of many
LARGEST_CLOCK_OFFSET_S = 4000.0  # beyond a wrong hour
SOUND_CHI2 = 2.5  # for the median of a site's alerts, where 1.4 is expected
WIDENINGS = 0.0, 3.0, 8.0, 24.0, 80.0, 250.0, 900.0  # variance that a bad night may add, in its alerts' own
STRAYS = (0.97, 0.0), (0.015, 8.0), (0.015, 100.0)  # shares of a sound night with such widenings, as in ZTF
ODDS_OF_SCATTER, ODDS_OF_CLOCK = -7.5, -12.0  # that a night has either fault, before its alerts are seen
LEAST_GAIN_PER_MATCH = 0.3  # so that a large night is not faulted for a slight excess

# ---- Noticing a local time zone (time_zones.py)

FARTHEST_ZONE_H = 14  # from UTC
ZONE_WIDTH_H = 0.3  # a quick prediction half a day ahead is good to this
ZONE_CHANCE = 1e-6  # that so many tracks agree on one zone: a false note would be worse than none
SHIFTED_TRACKS, SHIFTED_ALERTS = 100, 16  # of a site and of each track, which are fitted with other hours
ZONE_ODDS, ZONE_ODDS_OF_ONE = 25.0, 5.0  # for another hour: in all, and from one track, so that no few decide

# ---- Room, which bounds the work on any input

MAX_ALERTS = 100_000  # in one arc; it takes no more after that
MAX_FOUND = 2**21  # alerts of a night within one search. Memory that is never written costs nothing
MAX_SCREENED = 200  # around a rough prediction. Among more, one surely lies near enough to warrant a good one
MAX_CANDIDATES = 4096  # the best of a night's alerts that one search returns
MAX_SEEDS = 16  # the best of one alert's first orbits
MAX_LEGS = 400  # of a close pass in one night: over a whole turn of the sky
MAX_PASSES = 4  # of a loop that repeats while something changes; two nearly always do
