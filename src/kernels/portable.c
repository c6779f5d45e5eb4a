/* Kernels in standard C, for any CPU. A "vector" here is one value; the compiler may widen it. */
#include <math.h>

#include "kernels.h"

#define CTD_TARGET
#define WIDTH 1
typedef double vec;
#define v_load(address) (*(address))
#define v_store(address, x) (*(address) = (x))
#define v_splat(x) (x)
#define v_add(a, b) ((a) + (b))
#define v_sub(a, b) ((a) - (b))
#define v_mul(a, b) ((a) * (b))
#define v_abs fabs
CTD_INLINE vec v_min(vec a, vec b) { return a < b ? a : b; }
CTD_INLINE vec v_max(vec a, vec b) { return a > b ? a : b; }

#include "scalar.h"
#include "quicksort.h"
#include "scans.h"

const ctd_kernels ctd_portable = {"portable", sort, place, moments, moment, all_whole, direction};
