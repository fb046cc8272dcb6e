description: The protocol and the 3 by 3 images of the notebook that the paper links to
problem: authors_pair
grid:
  halvings: {range: [1, 10]}
  eps: {expr: 2 ** -halvings}
  stop: authors
solvers:
  sinkhorn:
  prox_sinkhorn: {L: [0.1, 1, 4, 10]}
  figure_8: {use: prox_sinkhorn, L: 4, halvings: 10}
timeout: 60
repeats: auto

fits:
  - {y: iterations, x: eps, solvers: [sinkhorn, prox_sinkhorn]}
  - {y: mean_inner_iterations, x: eps, solvers: prox_sinkhorn}
comparisons:
  - {y: iterations, x: eps, baseline: sinkhorn, solvers: prox_sinkhorn}
tables:
  - {y: iterations, x: eps, solvers: [sinkhorn, prox_sinkhorn]}
figures:
  iterations: {y: iterations, x: eps, reciprocal: true, solvers: [sinkhorn, prox_sinkhorn]}
  inner-by-step: {kind: trace, y: trace_inner_iterations, logy: false, solvers: figure_8}
