"""Computes the CMB spectrum that the package ships. Needs `pip install camb`.

python benchmarks/cmb_table.py > s2dw_mpi/observed/cmb_spectrum.txt
"""

import camb

PARAMETERS = {
    "H0": 67.36,
    "ombh2": 0.02237,
    "omch2": 0.12,
    "tau": 0.0544,
    "As": 2.1e-9,
    "ns": 0.9649,
    "mnu": 0.06,
    "omk": 0,
}
BAND_LIMIT = 8192

results = camb.get_results(
    camb.set_params(**PARAMETERS, lmax=BAND_LIMIT + 300, lens_potential_accuracy=4)
)
spectrum = results.get_lensed_scalar_cls(BAND_LIMIT - 1, CMB_unit="muK", raw_cl=True)[:, 0]
print(f"# Lensed temperature spectrum of flat LCDM, computed with CAMB {camb.__version__} from")
print("#", " ".join(f"{name}={value}" for name, value in PARAMETERS.items()))
print("# lens_potential_accuracy=4, in uK^2\n# l C_l")
for l, power in enumerate(spectrum):
    print(l, f"{power:.6e}")
