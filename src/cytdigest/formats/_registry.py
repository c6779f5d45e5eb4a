"""Every format of another system. To add one, list its module's FORMATS here."""

from . import (
    _clickhouse,
    _datasketches,
    _elasticsearch,
    _hdrhistogram,
    _java,
    _opentelemetry,
    _postgres,
    _python,
    _trino,
)

FORMATS = {
    format.name: format
    for format in (
        *_java.FORMATS,
        *_datasketches.FORMATS,
        *_clickhouse.FORMATS,
        *_trino.FORMATS,
        *_postgres.FORMATS,
        *_elasticsearch.FORMATS,
        *_python.FORMATS,
        *_opentelemetry.FORMATS,
        *_hdrhistogram.FORMATS,
    )
}
