"""Plan radio and edge networks."""
