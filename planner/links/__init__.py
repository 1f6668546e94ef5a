"""Who can serve whom, and at what level: by table, by distance or by path loss."""
