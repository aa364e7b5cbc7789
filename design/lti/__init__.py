"""Linear systems: their frequencies, responses, steady covariances and typical scales."""
