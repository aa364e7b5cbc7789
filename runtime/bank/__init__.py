"""Banks of observers: their thresholds and their decisions."""
