# Other packages: pip install --no-deps gglasso skggm2 pyhuge, and R's glasso and glassoFast.
defaults: [baselines, _self_]
sklearn: {_target_: lbo.experiments.peers.ScikitLearn}
gglasso: {_target_: lbo.experiments.peers.GGLasso}
skggm: {_target_: lbo.experiments.peers.Skggm}
pyhuge: {_target_: lbo.experiments.peers.Pyhuge}
r_glasso: {_target_: lbo.experiments.peers.RGlasso}
r_glassofast: {_target_: lbo.experiments.peers.RGlassoFast}
