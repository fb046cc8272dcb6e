description: The paper's stopping rules beside the certified gap
problem: mnist_pair
grid:
  n: 100
  eps: [1.6, 0.8, 0.4, 0.2, 0.1]
  stop: [gap, theory]
  instance: {range: 5}
solvers:
  sinkhorn:
  prox_sinkhorn: {L: 1, inner_start: marginals, max_iter: 1e7}
timeout: 120

claims:
  - {y: outer_iterations, claim: L * log(n) / eps, solvers: prox_sinkhorn}
  - {y: iterations, claim: 1 / eps**2, up_to_logs: true}
fits:
  - {y: iterations, x: eps}
  - {y: outer_iterations, x: eps, solvers: prox_sinkhorn}
figures:
  iterations: {y: iterations, x: eps, reciprocal: true, theory: -2}
  suboptimality: {y: suboptimality, x: eps, theory: 1}
