"""`lbo.analyse`: every statistical decision of `lbo fit`, apart from its files and its printing.

`fitting` strings together `rules` (what chooses the edges), `estimator`, `cautions` and `result`.
Nothing is imported here, since the command reads its `options` before it loads torch.
"""
