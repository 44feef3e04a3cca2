"""The defaults that a function of the library shares with its command.

Each is named for its function and its keyword, whose docstring says what it means. They are kept
here so that `s2dw-mpi --help` can show them without loading numpy.
"""

WAVELETS_AZIMUTHAL_BAND_LIMIT = 3
WAVELETS_ALPHA = 2.0
CONTINUOUS_PER_OCTAVE = 4
GAUSSIAN_DERIVATIVE_ORDER = 1
MORLET_WAVENUMBER = 5.0

PROJECT_ITERATIONS = 50
WAVELET_MASK_LEAKAGE = 0.1

# What `plan` assumes of a cluster.
PLAN_BANDWIDTH = 2e9  # Bytes a second, for each rank.
PLAN_LATENCY = 5e-6  # Seconds a message.
PLAN_CORES_PER_NODE = 64
PLAN_DISK = 1e10  # Bytes a second, for all ranks together.
PLAN_MEMORY = 4e9  # Bytes for each rank. Most clusters have 2 to 4 GB for each core.

LOCAL_SPECTRA_WIDTH = 2.0
STATISTICS_BINS = 40
SCATTERING_OVERSAMPLE = 1
# In benchmarks/scattering.py, "dipole" fails on steep spectra, and "smooth" is worst on flat ones.
SCATTERING_FILL = "nearby"

SIGNIFICANCE_SIMULATIONS = 199
SIGNIFICANCE_LEAKAGE = 0.5

IMITATE_ITERATIONS = 300
IMITATE_TOLERANCE = 0.02
IMITATE_OVERSAMPLE = 2

DENOISE_METHOD = "refined"
DENOISE_THRESHOLDS = {"hard": 3.0, "soft": 1.5}  # For each method that takes a threshold.

DECONVOLVE_THRESHOLD = 1.2
DECONVOLVE_ITERATIONS = 100
DECONVOLVE_TOLERANCE = 1e-4

ILC_COVERAGE = "intersection"
ILC_TOLERANCE = 0.01

NETWORK_DENSITY = 1.0
NETWORK_SPEED = 0.15
TRAIN_NULLS = 99
TRAIN_SKIES = 24
