"""Maps. A plan becomes a `Scene`, which is drawn as an interactive page or as a still picture."""
