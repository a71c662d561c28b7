kind: correlation
# A class to use in place of that kind. Any further key, such as floor, is passed to the problem.
_target_: null
