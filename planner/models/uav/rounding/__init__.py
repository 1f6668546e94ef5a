"""Hierarchical rounding (Zhang, Li, Su and Zhang), one module for each of its algorithms.

It follows Bandyapadhyay, Bhowmick, Inamdar and Varadarajan, "Capacitated covering problems in
geometric spaces". The paper calls a candidate UAV a server, and so do these modules.
"""
