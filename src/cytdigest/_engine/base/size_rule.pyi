LEAST_FRACTIONAL_N: float
SCALE_NAMES: tuple[str, ...]

__pyx_capi__: dict[str, object]
