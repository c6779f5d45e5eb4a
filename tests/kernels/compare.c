/* Compares every kernel set this CPU supports with the plain one, bit for bit, and prints their
 * names. It needs no Python, so it also runs cross-compiled under an emulator. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "kernels.h"

enum { SHAPES = 9, BINS = 40, SLOTS = 128 };

static uint64_t state = 1;

static double uniform(void) {
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (double)(state >> 11) / 9007199254740992.0;
}

static double draw(int shape, size_t i, size_t n) {
    switch (shape) {
    case 0: return 40 * uniform() - 20;
    case 1: return floor(5 * uniform()) - 2;
    case 2: return (double)i;
    case 3: return -0.5 * (double)i;
    case 4: return (uniform() - 0.5) * pow(10, 300 * uniform() - 150);
    case 5: return 1e15 + 1e3 * uniform();
    case 6: return (uniform() - 0.5) * 1e-310;
    case 7: return uniform() < 0.5 ? 0.0 : -0.0;
    default: return i + 2 == n ? -0.25 : (double)i; /* sorted and whole, but for one */
    }
}

/* Buffers are exactly the promised size, so that a sanitizer sees any overrun. */
static double *copy_of(const double *values, size_t n) {
    double *copy = malloc(n ? n * sizeof *copy : 1);
    if (!copy) abort();
    if (values) memcpy(copy, values, n * sizeof *copy);
    return copy;
}

static int equal(const double *a, const double *b, size_t n) {
    for (size_t i = 0; i < n; i++)
        if (a[i] != b[i]) return 0;
    return 1;
}

static int sorts_agree(const ctd_kernels *set, const double *values, const double *weights,
                       size_t n) {
    double *ours = copy_of(values, n), *our_weights = copy_of(weights, n);
    double *plain = copy_of(values, n), *plain_weights = copy_of(weights, n);
    double *scratch = copy_of(NULL, weights ? 2 * n : n);
    if (weights) ctd_sort_pairs(set, ours, our_weights, scratch, n);
    else set->sort(ours, scratch, n);
    ctd_merge_sort(plain, weights ? plain_weights : NULL, scratch, n);
    int agree = ctd_plain.direction(ours, n) == 1 && equal(ours, plain, n) &&
                (!weights || equal(our_weights, plain_weights, n));
    free(ours), free(our_weights), free(plain), free(plain_weights), free(scratch);
    return agree;
}

static int placings_agree(const ctd_kernels *set, const double *values, const double *weights,
                          size_t n) {
    uint16_t slots[SLOTS];
    ctd_guide guide = {0.5, 4.0, 0, 16, SLOTS - 1, slots};
    ctd_bin bins[2][BINS];
    double *missed[2], *missed_weights[2];
    size_t misses[2];
    guide.first_key = ctd_key(&guide, -20.0);
    for (int i = 0; i < SLOTS; i++) slots[i] = 0;
    for (int i = 0; i < BINS; i++) {
        ctd_bin bin = {i - 20.0, i - 20.0 + (i % 3 - 0.5) / 2, 0, 0}; /* every third is closed */
        bins[0][i] = bins[1][i] = bin;
        for (uint32_t slot = ctd_slot(&guide, bin.low); slot < SLOTS; slot++)
            slots[slot] = (uint16_t)i;
    }
    for (int side = 0; side < 2; side++) {
        missed[side] = copy_of(NULL, n);
        missed_weights[side] = copy_of(NULL, n);
        misses[side] = (side ? set : &ctd_plain)->place(&guide, bins[side], values, weights, n,
                                                        missed[side], missed_weights[side]);
    }
    int agree = misses[0] == misses[1] && !memcmp(bins[0], bins[1], sizeof bins[0]) &&
                equal(missed[0], missed[1], misses[0]) &&
                (!weights || equal(missed_weights[0], missed_weights[1], misses[0]));
    for (int side = 0; side < 2; side++) free(missed[side]), free(missed_weights[side]);
    return agree;
}

static int tallies_agree(const ctd_kernels *set, const double *values, size_t n) {
    ctd_ruler ruler = {48, {0, 0}, {SLOTS / 2, SLOTS / 2 - 1}};
    uint64_t slots[2][SLOTS] = {{0}};
    double *missed[2] = {copy_of(NULL, n), copy_of(NULL, n)};
    ruler.first[0] = (uint32_t)(ctd_bits(1.0) >> ruler.shift);
    ruler.first[1] = (uint32_t)(ctd_bits(-0.75) >> ruler.shift);
    size_t misses = set->tally(&ruler, slots[0], values, n, missed[0]);
    int agree = misses == ctd_plain.tally(&ruler, slots[1], values, n, missed[1]) &&
                !memcmp(slots[0], slots[1], sizeof slots[0]) && equal(missed[0], missed[1], misses);
    free(missed[0]), free(missed[1]);
    return agree;
}

/* Random bytes as every type, in each layout, with a bitmap, a mask or neither. */
static int readings_agree(const ctd_kernels *set, size_t n) {
    static const ptrdiff_t sizes[] = {8, 4, 2, 8, 4, 2, 1, 8, 4, 2, 1, 1, 0};
    const size_t start = n % 11, rows = start + n, length = 24 * rows + 2;
    uint8_t *bytes = malloc(length);
    double *ours = copy_of(NULL, n), *plain = copy_of(NULL, n);
    int agree = 1;
    if (!bytes) abort();
    for (size_t i = 0; i < length; i++) bytes[i] = uniform() < 0.3 ? 0 : (uint8_t)(256 * uniform());
    for (int form = 0; form < 9 * (CTD_BIT + 1); form++) {
        const ptrdiff_t spacing = form % 3 == 0 ? 1 : form % 3 == 1 ? 3 : -1;
        const uint8_t *first = spacing < 0 && form / 9 != CTD_BIT ? bytes + 8 * rows : bytes + 1;
        ctd_chunk chunk = {first, spacing * sizes[form / 9], (ctd_type)(form / 9), NULL, n % 5,
                           NULL, spacing, 0, rows};
        if (form / 3 % 3 == 1) chunk.valid = bytes;
        if (form / 3 % 3 == 2) chunk.mask = bytes + rows;
        set->read(&chunk, start, n, ours);
        ctd_plain.read(&chunk, start, n, plain);
        for (size_t i = 0; i < n; i++)
            agree &= ours[i] == plain[i] || (isnan(ours[i]) && isnan(plain[i]));
    }
    free(bytes), free(ours), free(plain);
    return agree;
}

static const char *first_difference(const ctd_kernels *set, const double *values,
                                    const double *weights, size_t n) {
    ctd_moments ours = set->moments(values, weights, n, 0.75);
    ctd_moments plain = ctd_plain.moments(values, weights, n, 0.75);
    if (memcmp(&ours, &plain, sizeof ours)) return "moments";
    if (set->moment(values, weights, n, -3.0) != ctd_plain.moment(values, weights, n, -3.0))
        return "moment";
    if (set->all_whole(values, n) != ctd_plain.all_whole(values, n)) return "all_whole";
    for (int form = 0; form < 4; form++) {
        ctd_step step = {form & 1 ? 25 : 1, form & 1 ? 100 : 1, 1, 0, form >> 1};
        if (set->all_on_step(&step, values, n) != ctd_plain.all_on_step(&step, values, n))
            return "all_on_step";
    }
    if (!tallies_agree(set, values, n)) return "tally";
    if (n >= CTD_RUN) {
        ctd_overlap found = set->overlap(values + n - CTD_RUN, -1.0, 7.5);
        ctd_overlap expected = ctd_plain.overlap(values + n - CTD_RUN, -1.0, 7.5);
        if (memcmp(&found, &expected, sizeof found)) return "overlap";
    }
    if (set->direction(values, n) != ctd_plain.direction(values, n)) return "direction";
    if (!sorts_agree(set, values, weights, n)) return "sort";
    return placings_agree(set, values, weights, n) ? NULL : "place";
}

int main(void) {
    const ctd_kernels *set;
    for (size_t index = 0; (set = ctd_supported(index)) != NULL; index++) {
        for (size_t n = 0; n < 20000; n += n < 300 ? 1 : n / 2) {
            for (int shape = 0; shape < SHAPES; shape++) {
                double *values = copy_of(NULL, n), *weights = copy_of(NULL, n);
                for (size_t i = 0; i < n; i++) {
                    values[i] = draw(shape, i, n);
                    weights[i] = uniform();
                }
                const char *kernel = first_difference(set, values, NULL, n);
                if (!kernel) kernel = first_difference(set, values, weights, n);
                if (!kernel && shape == 0 && !readings_agree(set, n)) kernel = "read";
                free(values), free(weights);
                if (kernel) {
                    printf("%s: %s differs on shape %d, length %zu\n", set->name, kernel, shape, n);
                    return 1;
                }
            }
        }
        puts(set->name);
    }
    return 0;
}
