"""Methods for the covariance problem and its barrier form."""
