/* Compares every kernel set this CPU supports with the plain one, bit for bit, and prints their
 * names. It needs no Python, so it also runs cross-compiled under an emulator. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "kernels.h"

enum { SHAPES = 9, KEYS = 64 };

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
static void *allocate(size_t bytes) {
    void *memory = malloc(bytes ? bytes : 1);
    if (!memory) abort();
    return memory;
}

static double *copy_of(const double *values, size_t n) {
    double *copy = allocate(n * sizeof *copy);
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

static int binnings_agree(const ctd_kernels *set, ctd_values rows) {
    uint16_t guesses[KEYS];
    uint32_t *missed[2];
    ctd_guide guide = {96, 46, (uint32_t)(ctd_bits(76.0) >> 46), 40, guesses};
    ctd_bin bins[2][KEYS];
    size_t misses[2];
    for (int i = 0; i < KEYS; i++) {
        ctd_bin bin = {i - 20.0, i - 20.0 + i % 3 / 2.0, 0, 0};
        bins[0][i] = bins[1][i] = bin;
        guesses[i] = (uint16_t)i;
    }
    for (int side = 0; side < 2; side++) {
        missed[side] = allocate(rows.size * sizeof **missed);
        misses[side] = (side ? set : &ctd_plain)->bin(&guide, bins[side], rows, missed[side]);
    }
    int agree = misses[0] == misses[1] && !memcmp(bins[0], bins[1], sizeof bins[0]) &&
                !memcmp(missed[0], missed[1], misses[0] * sizeof **missed);
    free(missed[0]), free(missed[1]);
    return agree;
}

static int lists_agree(ctd_list lists[2]) {
    int agree = lists[0].size == lists[1].size;
    for (size_t i = 0; agree && i < lists[0].size; i++) {
        double ours = lists[0].values[i], plain = lists[1].values[i];
        agree = (ours == plain || (isnan(ours) && isnan(plain))) &&
                (!lists[0].weights || lists[0].weights[i] == lists[1].weights[i]);
    }
    lists[0].size = lists[1].size = 0;
    return agree;
}

/* `form` chooses a plain or folded ruler with one slot to a key or four, or one with no offset,
 * or a folded one with no tie. */
static int countings_agree(const ctd_kernels *set, ctd_values rows, int form) {
    ctd_ruler ruler = {-15, 17, form & 1 ? 4 : 96, 1, 0.5, 0.75, 0.01, 0.99, 0, form & 1 ? 49 : 46,
                       0, form & 2, form & 1};
    ctd_slot slots[2][4 * KEYS], empty = {INFINITY, INFINITY, 0, 0};
    ctd_counter counters[2];
    ctd_list lists[2];
    uint8_t wanted[KEYS];
    double *values = copy_of(rows.values, rows.size);
    for (size_t i = 5; i < rows.size; i += 31) values[i] = i % 3 ? NAN : i % 2 ? HUGE_VAL : -1e308;
    rows.values = values;
    if (form == 5) ruler.tie = INFINITY;
    else if (form >= 4) ruler.low = 0.25, ruler.offset = 0, ruler.shift = 49;
    ruler.first_key = ctd_key(&ruler, ruler.low);
    ruler.size = (uint32_t)ctd_key(&ruler, ruler.high) + 1;
    if (ruler.size > KEYS) abort();
    for (int i = 0; i < KEYS; i++) wanted[i] = i % 3 == 1;
    for (int side = 0; side < 2; side++) {
        ctd_counter counter = {ruler, slots[side], {0}, values, 8};
        ctd_list list = {copy_of(NULL, rows.size), NULL, 0};
        if (rows.weights) list.weights = copy_of(NULL, rows.size);
        counters[side] = counter;
        lists[side] = list;
        for (int i = 0; i < 4 * KEYS; i++) slots[side][i] = empty;
        (side ? set : &ctd_plain)->count(counters + side, rows, lists + side);
    }
    int agree = lists_agree(lists) && equal(counters[0].squares, counters[1].squares, CTD_LANES);
    for (int i = 0; i < 4 * KEYS; i++) {
        ctd_slot a = slots[0][i], b = slots[1][i];
        agree &= a.low == b.low && a.negated_high == b.negated_high && a.weight == b.weight &&
                 a.moment == b.moment;
    }
    ctd_plain.pick(&ruler, wanted, rows, lists);
    set->pick(&ruler, wanted, rows, lists + 1);
    agree &= lists_agree(lists);
    for (int side = 0; side < 2; side++) free(lists[side].values), free(lists[side].weights);
    free(values);
    return agree;
}

/* Random bytes as every type, in each layout, with a bitmap, a mask or neither. */
static int readings_agree(const ctd_kernels *set, size_t n) {
    static const ptrdiff_t sizes[] = {8, 4, 2, 8, 4, 2, 1, 8, 4, 2, 1, 1, 0};
    const size_t start = n % 11, rows = start + n, length = 24 * rows + 2;
    uint8_t *bytes = allocate(length);
    double *ours = copy_of(NULL, n), *plain = copy_of(NULL, n);
    int agree = 1;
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
    ctd_values rows = {values, weights, n};
    for (int form = 0; form < 6; form++)
        if (!countings_agree(set, rows, form)) return "count or pick";
    if (set->direction(values, n) != ctd_plain.direction(values, n)) return "direction";
    if (!sorts_agree(set, values, weights, n)) return "sort";
    return binnings_agree(set, rows) ? NULL : "bin";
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
