"""A search among fixed candidates, for a problem in which every site costs the same.

There, cost says nothing about which of two plans is nearer to a better one. So the search fixes
the size of the fleet, and looks for the UAVs and the assignment that leave nobody waiting.
"""
