kind: precision
# Whether training seeks problems whose thresholded S is far from definite.
binding: false
