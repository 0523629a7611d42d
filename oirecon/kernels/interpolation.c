/* Weighted sums of complex cells, a fixed number of them for each point, and the adjoint of that.
 *
 * `cells` and `weights` are (points, taps), `grid` is (cells, count) and `values` is (points, count).
 */
#include "kernels.h"

enum { LANES = 4, VECTORS = 4 }; /* complex numbers in a vector, and the vectors that are summed side by side */

INLINE void gather(ptrdiff_t taps, const int32_t *cells, const float *weights, const float complex *grid,
                   ptrdiff_t count, float complex *values, int vectors) {
    Floats sums[VECTORS] = {0};
    for (ptrdiff_t tap = 0; tap < taps; tap++) {
        const Floats *cell = (const Floats *)(grid + cells[tap] * count);
        for (int vector = 0; vector < vectors; vector++) sums[vector] += weights[tap] * cell[vector];
    }
    for (int vector = 0; vector < vectors; vector++) ((Floats *)values)[vector] = sums[vector];
}

KERNEL void interpolate(ptrdiff_t points, ptrdiff_t taps, ptrdiff_t count, const int32_t *cells, const float *weights,
                        const float complex *grid, float complex *values) {
    for (ptrdiff_t point = 0; point < points; point++, cells += taps, weights += taps, values += count) {
        ptrdiff_t column = 0;
        for (; column + VECTORS * LANES <= count; column += VECTORS * LANES)
            gather(taps, cells, weights, grid + column, count, values + column, VECTORS);
        for (; column + LANES <= count; column += LANES)
            gather(taps, cells, weights, grid + column, count, values + column, 1);
        for (; column < count; column++) {
            float complex sum = 0;
            for (ptrdiff_t tap = 0; tap < taps; tap++) sum += weights[tap] * grid[cells[tap] * count + column];
            values[column] = sum;
        }
    }
}

/* Add the adjoint to `grid`. */
KERNEL void spread(ptrdiff_t points, ptrdiff_t taps, ptrdiff_t count, const int32_t *cells, const float *weights,
                   const float complex *values, float complex *grid) {
    ptrdiff_t vectors = count / LANES;
    for (ptrdiff_t point = 0; point < points; point++, cells += taps, weights += taps, values += count) {
        for (ptrdiff_t tap = 0; tap < taps && vectors; tap++) {
            Floats *cell = (Floats *)(grid + cells[tap] * count);
            float weight = weights[tap];
            for (ptrdiff_t vector = 0; vector < vectors; vector++) cell[vector] += weight * ((const Floats *)values)[vector];
        }
        for (ptrdiff_t column = vectors * LANES; column < count; column++) {
            float complex value = values[column];
            for (ptrdiff_t tap = 0; tap < taps; tap++) grid[cells[tap] * count + column] += weights[tap] * value;
        }
    }
}
