"""What `power`, `offload` and `uav` share on their way to and from the engine."""
