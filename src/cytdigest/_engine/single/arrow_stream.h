/* The structs of Arrow's C data and stream interfaces, whose layout Arrow's specification fixes. */
#include <stdint.h>

typedef struct ctd_arrow_schema {
    const char *format, *name, *metadata;
    int64_t flags, n_children;
    struct ctd_arrow_schema **children, *dictionary;
    void (*release)(struct ctd_arrow_schema *);
    void *private_data;
} ctd_arrow_schema;

typedef struct ctd_arrow_array {
    int64_t length, null_count, offset, n_buffers, n_children;
    const void **buffers;
    struct ctd_arrow_array **children, *dictionary;
    void (*release)(struct ctd_arrow_array *);
    void *private_data;
} ctd_arrow_array;

typedef struct ctd_arrow_stream {
    int (*get_schema)(struct ctd_arrow_stream *, ctd_arrow_schema *);
    int (*get_next)(struct ctd_arrow_stream *, ctd_arrow_array *);
    const char *(*get_last_error)(struct ctd_arrow_stream *);
    void (*release)(struct ctd_arrow_stream *);
    void *private_data;
} ctd_arrow_stream;
