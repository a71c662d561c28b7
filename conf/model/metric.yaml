defaults: [dual_ascent] # An earlier name of that model.
