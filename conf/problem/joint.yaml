kind: joint
# A class to use in place of that kind. Any further key, such as sizes, is passed to the problem.
# The penalty's own kind is a case's option, {kind: fused}, or data.settings.kind in training.
_target_: null
coupling: 0.05
