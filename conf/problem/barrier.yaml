kind: barrier
# Whether training seeks problems whose thresholded S is far from definite.
binding: true
