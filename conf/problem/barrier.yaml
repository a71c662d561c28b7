kind: barrier
# Whether training lowers each penalty until the thresholded S is indefinite.
binding: true
