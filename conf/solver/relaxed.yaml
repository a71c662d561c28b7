# Labels of earlier releases, for single points of the grid that tuned_admm searches.
relaxed_0_01: {_target_: lbo.solvers.ADMM, rho: 0.01, relaxation: 1.6}
relaxed_0_03: {_target_: lbo.solvers.ADMM, rho: 0.03, relaxation: 1.6}
relaxed_0_1: {_target_: lbo.solvers.ADMM, rho: 0.1, relaxation: 1.6}
relaxed_0_3: {_target_: lbo.solvers.ADMM, rho: 0.3, relaxation: 1.6}
relaxed_1: {_target_: lbo.solvers.ADMM, rho: 1, relaxation: 1.6}
relaxed_3: {_target_: lbo.solvers.ADMM, rho: 3, relaxation: 1.6}
relaxed_10: {_target_: lbo.solvers.ADMM, rho: 10, relaxation: 1.6}
