SCALE_NAMES: tuple[str, ...]
