"""The filters under Gaussian noise: the covariance recursion and its frozen forms."""
