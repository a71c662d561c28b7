# Configured solvers by label. Add yours with +solver.mine._target_=my_module.MySolver.
textbook_admm: {_target_: lbo.solvers.ADMM, rho: 1.0}
textbook_ladmm: {_target_: lbo.solvers.LADMM, rho: 1.0}
relaxed_0_01: {_target_: lbo.solvers.ADMM, rho: 0.01, relaxation: 1.6}
relaxed_0_03: {_target_: lbo.solvers.ADMM, rho: 0.03, relaxation: 1.6}
relaxed_0_1: {_target_: lbo.solvers.ADMM, rho: 0.1, relaxation: 1.6}
relaxed_0_3: {_target_: lbo.solvers.ADMM, rho: 0.3, relaxation: 1.6}
relaxed_1: {_target_: lbo.solvers.ADMM, rho: 1, relaxation: 1.6}
relaxed_3: {_target_: lbo.solvers.ADMM, rho: 3, relaxation: 1.6}
relaxed_10: {_target_: lbo.solvers.ADMM, rho: 10, relaxation: 1.6}
