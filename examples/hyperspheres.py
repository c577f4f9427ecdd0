"""The volume of a ball by three ways of drawing points. Uniform ones soon stop hitting it."""

import warnings

import gpumc

warnings.simplefilter("ignore", gpumc.IntegrationWarning)  # of too few hits, which is the point
options = {"method": "plain", "n": 100_000, "seed": 1}
study = {
    sampling: {d: gpumc.hypersphere_volume(d, 1, sampling, **options) for d in range(2, 31, 4)}
    for sampling in ("uniform", "exponential", "gaussian")
}
gpumc.plot.hyperspheres(study).figure.savefig("hyperspheres.png")

# The default method finds the ball by itself.
ball = gpumc.integrate(lambda x: (x**2).sum(axis=0) < 1, [(-1, 1)] * 30, n=2**18, seed=1)
print(f"30 dimensions: {ball}, and exactly {gpumc.hypersphere_volume_exact(30):.6g}")
