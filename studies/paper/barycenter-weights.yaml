description: The square of interpolations between a 0, a 1, a 2 and a 3
problem: mnist_square
grid:
  right: {linspace: [0, 1, 7]}
  down: {linspace: [0, 1, 7]}
  n: 784
solvers:
  prox_ibp: {eps: 0.4}
timeout: 60

figures:
  square: {use: barycenter_square}
