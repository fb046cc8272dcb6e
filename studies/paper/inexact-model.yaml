description: The error floor against delta and delta_tilde, beside the bound
problem: quadratic
grid: {n: 50, L: 1, mu: 0.1, max_iter: 600, instance: {range: 5}}
solvers:
  fixed_delta: {use: gradient_method, method: fixed, delta: &sizes {logspace: [1e-6, 1e-1, 6]}}
  adaptive_delta: {use: gradient_method, method: adaptive_strong, delta: *sizes}
  fixed_delta_tilde: {use: gradient_method, method: fixed, delta_tilde: *sizes}
  adaptive_delta_tilde: {use: gradient_method, method: adaptive_strong, delta_tilde: *sizes}

figures:
  error-floor: {use: error_floor}
  convergence: {kind: trace, y: trace_value, solvers: [fixed_delta, adaptive_delta], color: delta}
