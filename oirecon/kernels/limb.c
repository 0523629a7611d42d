/* I = mu^alpha, with mu^2 = 1 - (r / R)^2, averaged under a tent in mu^2
 *
 * That mean is the second difference of the twice integrated profile. The tent's half width, as a share of R, is the
 * root of edge^2 + haze^2, and the edge is fixed in mas.
 */
#include "elementary.h"

enum { LOG_RADIUS, DARKENING, LOG_HAZE };

/* Fill `profile`, d log I / dr in `rises`, and the (3, pixels) derivatives of log I in `slopes`. All begin as zeros. */
KERNEL void limb_profile(ptrdiff_t rows, ptrdiff_t columns, const float *radii, double size, double alpha, double edge,
                         double haze, float *profile, float *rises, float *slopes) {
    ptrdiff_t pixels = rows * columns;
    double exponent = alpha / 2 + 2, step = 2 * hypot(edge, haze), reach = size * sqrt(1 + step);
    double inverse_area = 1 / (size * size), inverse_step = 1 / step;
    for (ptrdiff_t row = 0; row < rows; row++) {
        ptrdiff_t first = row * columns, end = first + columns;
        while (first < end && radii[first] >= reach) first++;
        while (first < end && radii[end - 1] >= reach) end--;
        INDEPENDENT for (ptrdiff_t at = first; at < end; at++) {
            double square = (double)radii[at] * radii[at] * inverse_area, mean = 1e-30, deeper = 0, wider = 0, darker = 0;
#pragma GCC unroll 3
            for (int side = -1; side <= 1; side++) {
                double node = larger(1 - square + side * step, 1e-30), log_node = logarithm(node), tent = side ? 1 : -2;
                double steepness = exponential((exponent - 1) * log_node), power = steepness * node;
                mean += tent * power, darker += tent * power * log_node;
                deeper += tent * steepness, wider += side * steepness;
            }
            double inverse = 1 / mean, rise = smaller(deeper * exponent * inverse, 1e6 * inverse_step);
            double widening = wider * inverse * 4 * exponent * inverse_step;
            profile[at] = mean * inverse_step * inverse_step;
            rises[at] = -2 * rise * radii[at] * inverse_area;
            slopes[LOG_RADIUS * pixels + at] = 2 * rise * square - widening * edge * edge;
            slopes[DARKENING * pixels + at] = darker * inverse / 2;
            slopes[LOG_HAZE * pixels + at] = widening * haze * haze;
        }
    }
}
