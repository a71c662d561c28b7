kind: latent
# A class to use in place of that kind. Any further key is passed to the problem.
_target_: null
rank_penalty: 2.0
