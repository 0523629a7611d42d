/* Weighted sums over a fixed number of cells for each point, and their adjoint. Each cell has `count` columns. */
#include "kernels.h"

enum { WIDEST = 32 };

INLINE void gather(ptrdiff_t taps, const int32_t *cells, const float *weights, const float *grid, ptrdiff_t count,
                   float *point, int width) {
    float sum[WIDEST] = {0};
    for (ptrdiff_t tap = 0; tap < taps; tap++)
        for (int column = 0; column < width; column++) sum[column] += weights[tap] * grid[cells[tap] * count + column];
    for (int column = 0; column < width; column++) point[column] = sum[column];
}

INLINE void scatter(ptrdiff_t taps, const int32_t *cells, const float *weights, const float *restrict point,
                    ptrdiff_t count, float *restrict grid, int width) {
    for (ptrdiff_t tap = 0; tap < taps; tap++)
        for (int column = 0; column < width; column++) grid[cells[tap] * count + column] += weights[tap] * point[column];
}

/* `cells` and `weights` are (points, taps), `grid` is (cells, count) and `values` (points, count). */
KERNEL void interpolate(ptrdiff_t points, ptrdiff_t taps, ptrdiff_t count, const int32_t *cells, const float *weights,
                        const float *grid, float *values) {
    for (ptrdiff_t point = 0; point < points; point++, cells += taps, weights += taps, values += count) {
#define STEP(first, width) gather(taps, cells, weights, grid + first, count, values + first, width)
        IN_BLOCKS(count, WIDEST, STEP);
#undef STEP
    }
}

/* Add the adjoint of the same to `grid`. */
KERNEL void spread(ptrdiff_t points, ptrdiff_t taps, ptrdiff_t count, const int32_t *cells, const float *weights,
                   const float *values, float *grid) {
    for (ptrdiff_t point = 0; point < points; point++, cells += taps, weights += taps, values += count) {
#define STEP(first, width) scatter(taps, cells, weights, values + first, count, grid + first, width)
        IN_BLOCKS(count, WIDEST, STEP);
#undef STEP
    }
}
