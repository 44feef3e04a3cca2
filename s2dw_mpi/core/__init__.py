"""The planner, and the pipeline with its stages. It takes and gives arrays, and knows no file.

From the outside in:

- `wavelet_plan` and `map_plan` transform wavelet coefficients and maps. Both use an `engine`, which
  keeps a planned `pipeline` for each kind of run.
- `channels` and `potentials` turn a family of wavelets into the real sums that are computed.
- The pipeline's stages are `wigner_stage`, `theta_stage` and `phi_stage`. Each prepares tables for
  a compiled kernel in pyx/, and calls it. `exchanges` moves the data between ranks.
"""
