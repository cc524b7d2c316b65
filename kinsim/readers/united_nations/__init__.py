"""Any country by its name: the `download` of the UN's figures, its `places`, and the schedules of one `country`."""
