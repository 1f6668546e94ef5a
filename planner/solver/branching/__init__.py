"""This package goes from a bound and a plan to a proved optimum."""
