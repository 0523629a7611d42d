/* log E = level - index log(1 + r^2 / core^2) / 2 - taper r^2 + hole(r) + rings(r)
 *
 * The radial part of an envelope. It is tabulated at nodes that are even in log(1 + r / knee).
 */
#include "elementary.h"

enum { LEVEL, INDEX, TAPER, LOG_CORE, LOG_HOLE, LOG_RIM, RINGS };
static const double IN_THE_HOLE = 0.01; /* of the brightness that would be there */

INLINE double length_of(double log_length) { return exponential(smaller(larger(log_length, -12), 12)); }

/* Fill `table`, and its (parameters, nodes) derivatives, of which those of the rings are given.
 *
 * `radii` are in widths of the field. Nothing gets sharper than `finest`, and only a `hollow` envelope has a hole.
 */
KERNEL void envelope_profile(ptrdiff_t nodes, const double *radii, double width, double finest, ptrdiff_t hollow,
                             ptrdiff_t parameters, const double *values, float *table, float *slopes) {
    double core = length_of(values[LOG_CORE]), hole = length_of(values[LOG_HOLE]), rim = length_of(values[LOG_RIM]) * hole;
    double spread = 1 / (core * core + finest * finest), sharpness = 1 / sqrt(rim * rim + finest * finest / 6);
    INDEPENDENT for (ptrdiff_t node = 0; node < nodes; node++) {
        double square = radii[node] * radii[node], ratio = square * width * width * spread;
        double falling = -logarithm(1 + ratio) / 2;
        table[node] = values[LEVEL] + values[INDEX] * falling - 4 * values[TAPER] * square;
        slopes[LEVEL * nodes + node] = 1;
        slopes[INDEX * nodes + node] = falling;
        slopes[TAPER * nodes + node] = -4 * square;
        slopes[LOG_CORE * nodes + node] = values[INDEX] * ratio / (1 + ratio) * core * core * spread;
    }
    if (hollow) INDEPENDENT for (ptrdiff_t node = 0; node < nodes; node++) {
        double depth = (radii[node] * width - hole) * sharpness, lit = 1 / (1 + exponential(smaller(-depth, 40)));
        double rise = lit * (1 - lit) / (lit + IN_THE_HOLE), widening = depth * rim * rim * sharpness * sharpness;
        table[node] += logarithm(lit + IN_THE_HOLE);
        slopes[LOG_HOLE * nodes + node] = -rise * (hole * sharpness + widening);
        slopes[LOG_RIM * nodes + node] = -rise * widening;
    }
    for (ptrdiff_t ring = RINGS; ring < parameters; ring++)
        for (ptrdiff_t node = 0; node < nodes; node++) table[node] += (float)values[ring] * slopes[ring * nodes + node];
}

/* Find the node nearest to each radius, how far past it that lies, and the nodes for each mas there. */
KERNEL void envelope_nodes(ptrdiff_t pixels, const float *radii, double knee, double nodes_per_log, ptrdiff_t nodes,
                           int32_t *which, float *beyond, float *density) {
    double last = nodes - 1, inverse_knee = 1 / knee;
    INDEPENDENT for (ptrdiff_t at = 0; at < pixels; at++) {
        double position = nodes_per_log * logarithm(1 + radii[at] * inverse_knee);
        double node = nearest(position < last ? position : last); /* even of NaN, since it is an index */
        which[at] = node;
        beyond[at] = smaller(position, last) - node;
        density[at] = (float)(position < last ? nodes_per_log : 0) / (radii[at] + (float)knee);
    }
}

/* Read the table at every pixel: into `logs`, its derivative in r into `rises`, and its `slopes` into `directions`. */
KERNEL void envelope_pixels(ptrdiff_t pixels, const int32_t *which, const float *beyond, const float *density,
                            ptrdiff_t nodes, ptrdiff_t parameters, const float *table, const float *slopes, float *logs,
                            float *rises, float *directions) {
    for (ptrdiff_t at = 0; at < pixels; at++) {
        ptrdiff_t node = which[at], before = node > 0 ? node - 1 : 0, after = node < nodes - 1 ? node + 1 : node;
        float rise = (table[after] - table[before]) * (after - before == 2 ? 0.5f : 1);
        logs[at] = table[node] + rise * beyond[at];
        rises[at] = rise * density[at];
    }
    for (ptrdiff_t row = 0; row < parameters; row++, slopes += nodes, directions += pixels)
        INDEPENDENT for (ptrdiff_t at = 0; at < pixels; at++) directions[at] = slopes[which[at]];
}
