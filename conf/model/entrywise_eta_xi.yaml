defaults: [solver] # An earlier name of that model.
