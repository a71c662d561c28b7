kind: covariance
# Whether training seeks problems whose thresholded S is far from definite.
binding: true
