/* Interpolation in a grid of complex cells, with a separable kernel of WIDTH by WIDTH cells, and the adjoint of that.
 *
 * For each point, `corners` names the first cell under the kernel, and `weights` holds those of its rows and then of its
 * columns. A row of the grid has `stride` cells. `grid` is (cells, count) and `values` is (points, count).
 */
#include "kernels.h"

enum { WIDTH = 5 };
enum { LANES = 4, VECTORS = 4 }; /* complex numbers in a vector, and the vectors that are summed side by side */

/* With one column, the cells of a row are neighbours in memory: a vector, and one more. */
INLINE Floats for_pairs(const float *weights) {
    return (Floats){weights[0], weights[0], weights[1], weights[1], weights[2], weights[2], weights[3], weights[3]};
}

INLINE float complex gather_single(const float complex *corner, ptrdiff_t stride, const float *rows, const float *columns) {
    Floats sums = {0};
    float complex last = 0;
    for (int row = 0; row < WIDTH; row++, corner += stride) {
        sums += rows[row] * *(const Floats *)corner;
        last += rows[row] * corner[LANES];
    }
    sums *= for_pairs(columns);
    float real = sums[0] + sums[2] + sums[4] + sums[6], imaginary = sums[1] + sums[3] + sums[5] + sums[7];
    return real + imaginary * I + columns[LANES] * last;
}

INLINE void scatter_single(float complex value, const float *rows, const float *columns, ptrdiff_t stride, float complex *corner) {
    float real = crealf(value), imaginary = cimagf(value);
    Floats along = (Floats){real, imaginary, real, imaginary, real, imaginary, real, imaginary} * for_pairs(columns);
    for (int row = 0; row < WIDTH; row++, corner += stride) {
        *(Floats *)corner += rows[row] * along;
        corner[LANES] += rows[row] * columns[LANES] * value;
    }
}

/* With many columns, list the weight of each cell under the kernel, and how far it lies from the corner. */
INLINE void list_taps(const float *weights, ptrdiff_t stride, ptrdiff_t count, float *taps, ptrdiff_t *offsets) {
    for (int row = 0; row < WIDTH; row++)
        for (int column = 0; column < WIDTH; column++) {
            taps[row * WIDTH + column] = weights[row] * weights[WIDTH + column];
            offsets[row * WIDTH + column] = (row * stride + column) * count;
        }
}

INLINE void gather(const float complex *corner, const float *taps, const ptrdiff_t *offsets, float complex *values, int vectors) {
    Floats sums[VECTORS] = {0};
    for (int tap = 0; tap < WIDTH * WIDTH; tap++)
        for (int vector = 0; vector < vectors; vector++)
            sums[vector] += taps[tap] * ((const Floats *)(corner + offsets[tap]))[vector];
    for (int vector = 0; vector < vectors; vector++) ((Floats *)values)[vector] = sums[vector];
}

INLINE void scatter(const float complex *values, const float *taps, const ptrdiff_t *offsets, float complex *corner, int vectors) {
    Floats own[VECTORS];
    for (int vector = 0; vector < vectors; vector++) own[vector] = ((const Floats *)values)[vector];
    for (int tap = 0; tap < WIDTH * WIDTH; tap++) {
        Floats *cell = (Floats *)(corner + offsets[tap]);
        float weight = taps[tap];
        for (int vector = 0; vector < vectors; vector++) cell[vector] += weight * own[vector];
    }
}

KERNEL void interpolate(ptrdiff_t points, ptrdiff_t stride, const int32_t *corners, const float *weights,
                        ptrdiff_t count, const float complex *grid, float complex *values) {
    float taps[WIDTH * WIDTH];
    ptrdiff_t offsets[WIDTH * WIDTH];
    for (ptrdiff_t point = 0; point < points; point++, weights += 2 * WIDTH, values += count) {
        const float complex *corner = grid + corners[point] * count;
        if (count == 1) {
            *values = gather_single(corner, stride, weights, weights + WIDTH);
            continue;
        }
        list_taps(weights, stride, count, taps, offsets);
        ptrdiff_t at = 0;
        for (; at + VECTORS * LANES <= count; at += VECTORS * LANES) gather(corner + at, taps, offsets, values + at, VECTORS);
        for (; at + LANES <= count; at += LANES) gather(corner + at, taps, offsets, values + at, 1);
        for (; at < count; at++) {
            float complex sum = 0;
            for (int tap = 0; tap < WIDTH * WIDTH; tap++) sum += taps[tap] * corner[offsets[tap] + at];
            values[at] = sum;
        }
    }
}

/* Add the adjoint to `grid`. */
KERNEL void spread(ptrdiff_t points, ptrdiff_t stride, const int32_t *corners, const float *weights, ptrdiff_t count,
                   const float complex *values, float complex *grid) {
    float taps[WIDTH * WIDTH];
    ptrdiff_t offsets[WIDTH * WIDTH];
    for (ptrdiff_t point = 0; point < points; point++, weights += 2 * WIDTH, values += count) {
        float complex *corner = grid + corners[point] * count;
        if (count == 1) {
            scatter_single(*values, weights, weights + WIDTH, stride, corner);
            continue;
        }
        list_taps(weights, stride, count, taps, offsets);
        ptrdiff_t at = 0;
        for (; at + VECTORS * LANES <= count; at += VECTORS * LANES) scatter(values + at, taps, offsets, corner + at, VECTORS);
        for (; at + LANES <= count; at += LANES) scatter(values + at, taps, offsets, corner + at, 1);
        for (; at < count; at++) {
            float complex value = values[at];
            for (int tap = 0; tap < WIDTH * WIDTH; tap++) corner[offsets[tap] + at] += taps[tap] * value;
        }
    }
}
