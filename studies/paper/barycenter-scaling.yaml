description: IBP against Proximal IBP on Gaussians, over n, m, eps and L
problem: gaussians
grid:
  n: [25, 50, 100, 250]
  m: [3, 6, 12]
  eps: [0.8, 0.4, 0.2, 0.1, 0.05]
  instance: {range: 5}
  exact_up_to: 50
solvers:
  ibp:
  prox_ibp: {L: [0.1, 1, 10], warm_start: false}
  prox_auto: {use: prox_ibp}
timeout: 60

claims:   # the paper's bound on operations, divided by the n^2 of one iteration
  - {y: iterations, claim: 1 / eps**2, up_to_logs: true, x: [n, eps], solvers: ibp, where: {m: 12}}
fits:
  - {y: iterations, x: [n, m, eps]}
  - {y: seconds, x: [n, m, eps]}
figures:
  iterations-eps: {y: iterations, x: eps, reciprocal: true, theory: -2, where: {m: 12}}
  seconds-eps: {y: seconds, x: eps, reciprocal: true, where: {m: 12}}
  iterations-n: {y: iterations, x: n, where: {eps: 0.05}}
  seconds-n: {y: seconds, x: n, where: {eps: 0.05}}
  seconds-m: {y: seconds, x: m, where: {eps: 0.05}}
