"""One model of what was observed: exposures, chance alerts, fixed sources and tracklets."""
