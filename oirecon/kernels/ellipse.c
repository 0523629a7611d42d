/* r^2 = (t + e1) x^2 + (t - e1) y^2 + 2 e2 x y, with t = (1 + e1^2 + e2^2)^(1/2)
 *
 * r is the radius of the circle with the area of the ellipse through (x, y). Maps are (rows, columns); `east` holds
 * the x of each column, and `north` the y of each row.
 */
#include "kernels.h"

typedef struct {
    float e1, e2, trace;
} Ellipticity;

typedef struct {
    float x, y; /* half the gradient of r^2 */
} Normal;

INLINE Ellipticity ellipticity(double e1, double e2) { return (Ellipticity){e1, e2, sqrt(1 + e1 * e1 + e2 * e2)}; }

INLINE Normal normal_at(Ellipticity shape, float x, float y) {
    return (Normal){(shape.trace + shape.e1) * x + shape.e2 * y, shape.e2 * x + (shape.trace - shape.e1) * y};
}

KERNEL void elliptical_radii(ptrdiff_t rows, ptrdiff_t columns, const float *east, const float *north, double e1,
                             double e2, float *radii) {
    Ellipticity shape = ellipticity(e1, e2);
    for (ptrdiff_t row = 0; row < rows; row++, radii += columns)
        for (ptrdiff_t column = 0; column < columns; column++) {
            float x = east[column], y = north[row];
            Normal normal = normal_at(shape, x, y);
            radii[column] = sqrtf(fabsf(x * normal.x + y * normal.y) + 1e-12f);
        }
}

/* For f = profile(r) + tilt . (x, y) / (r^2 + core^2)^(1/2), fill `leaning` with the second term, and `slopes` with the
 * (6, rows, columns) derivatives of f: in the centre, in e1 and e2, and in the tilt. `rises` is d profile / dr.
 */
KERNEL void elliptical_slopes(ptrdiff_t rows, ptrdiff_t columns, const float *east, const float *north, double e1,
                              double e2, double tilt_east, double tilt_north, double core, const float *radii,
                              const float *rises, float *leaning, float *slopes) {
    Ellipticity shape = ellipticity(e1, e2);
    float tilt_x = tilt_east, tilt_y = tilt_north, core_squared = core * core;
    ptrdiff_t pixels = rows * columns;
    for (ptrdiff_t row = 0; row < rows; row++)
#pragma omp simd
        for (ptrdiff_t column = 0; column < columns; column++) {
            ptrdiff_t at = row * columns + column;
            float x = east[column], y = north[row], inverse = 1 / sqrtf(radii[at] * radii[at] + core_squared);
            float lean = (tilt_x * x + tilt_y * y) * inverse, square = (x * x + y * y) / (2 * shape.trace);
            float gain = rises[at] / radii[at] - lean * inverse * inverse;
            Normal normal = normal_at(shape, x, y);
            leaning[at] = lean;
            slopes[at] = -gain * normal.x - tilt_x * inverse;
            slopes[pixels + at] = -gain * normal.y - tilt_y * inverse;
            slopes[2 * pixels + at] = gain * (shape.e1 * square + (x * x - y * y) / 2);
            slopes[3 * pixels + at] = gain * (shape.e2 * square + x * y);
            slopes[4 * pixels + at] = x * inverse;
            slopes[5 * pixels + at] = y * inverse;
        }
}
