description: The barycenter of 20 sevens at 28 by 28, beside their Euclidean mean
problem: mnist_digits
grid: {digit: 7, m: 20, n: 784, instance: 0}
solvers:
  prox_ibp: {eps: 0.02, L: 40, keep_iterates: true}
  euclidean_mean:
timeout: 240

figures:
  sevens: {use: barycenter_iterates}
