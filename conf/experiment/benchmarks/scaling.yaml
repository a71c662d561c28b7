# @package _global_
title: Time and memory against p
cases:
  - {problem: precision, family: banded, p: [1024, 2025, 3969], penalty: 0.1}
  - {problem: precision, family: banded, p: [1024, 2025, 3969, 10000], penalty: 0.15}
solvers: [auto]
errors: false
tolerances: [] # A traced solve in float64 would take longer and need more memory.
