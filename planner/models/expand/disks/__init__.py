"""`expand` with types that have a radius: disks or sectors, on a grid or at candidates."""
