# @package _global_
# A million values, as a table and as a tensor. Each solve has a process, whose memory is measured.
title: A large table and a large tensor
problem: {kind: kronecker}
cases:
  - {family: sectors, p: 1000}
  - {family: toeplitz, parameters: {rho: 0.8}, p: 1000}
  - {family: toeplitz, parameters: {rho: 0.8}, p: 100, inputs: {depth: 100}}
solvers: [auto]
errors: false
tolerances: []
