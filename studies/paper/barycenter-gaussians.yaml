description: IBP and Proximal IBP on ten Gaussians, in the paper's six panels
problem: gaussians
grid: {n: 101, m: 10, instance: 0}
solvers:
  ibp: {eps: [1, 0.1, 0.01]}
  prox_fixed_inner:
    {use: prox_ibp, eps: 1e-3, L: [0.1, 1, 10], inner_iterations: 20, max_outer: 200}
  prox_ibp: {eps: 1e-3, L: [1, 0.1], warm_start: false}
  prox_adaptive_L: {use: prox_ibp, eps: 1e-3, schedule: adaptive, warm_start: false}
  exact_barycenter:
timeout: 120

figures:
  gaussians: {use: gaussian_panels}
