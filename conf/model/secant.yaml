defaults: [quasi_newton] # An earlier name of that model.
