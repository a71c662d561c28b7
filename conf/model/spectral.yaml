defaults: [eigenvalue_limits] # An earlier name of that model.
