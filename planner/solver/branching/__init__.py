"""From a bound and a plan to a proved optimum."""
