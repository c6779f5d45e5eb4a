def allow_shortcut(allowed: bool) -> None: ...

SCALE_NAMES: tuple[str, ...]

__pyx_capi__: dict[str, object]
