"""Banks of observers and their decisions."""
