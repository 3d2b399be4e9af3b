"""Small chains that cover every step between them, with settings that are not the defaults."""

CHAINS = {
    "plain": {},
    "default": {"basis_cmllr": {"gaussians": 32, "size": 30}},
    "noise": {
        "features": {"mel_bins": 12, "cepstra": 6, "low_hz": 60},
        "reconstruct": {
            "clusters": 2,
            "softness": 2.0,
            "sweeps": 1,
            "clean_snr": 60,
            "estimator": None,
        },
        "mvn": {"classes": 2},
        "cmllr": {"gaussians": 16, "sweeps": 2, "frames_per_parameter": 4},
    },
    "warp": {"vtln": {"gaussians": 8}},
    "mask": {
        "reconstruct": {"clusters": 1, "clean_snr": 99, "estimator": {"steps": 3, "width": 8}}
    },
    "ivectors": {"ivector_rdlt": {"size": 5, "gaussians": 8}, "ivectors": {}},
}
