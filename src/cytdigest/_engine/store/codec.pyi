FRAME_BYTES: int
CENTROID_BYTES: int

def refuse_newer_version(version: int) -> None: ...
