kind: kronecker
# A class to use in place of that kind. Any further key is passed to the problem.
_target_: null
