from lbo.solvers import LADMM as LBO
