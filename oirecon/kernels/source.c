/* V = ((1 - softness) 2 J1(x) / x + softness exp(-x^2 / 8)) exp(-2 pi i c) sinc(c band / wavelength)
 *
 * The visibility of a compact source, with c = u . position and x = pi diameter |u|. The first kernel begins it, and
 * each further one multiplies it by a factor. `slopes` holds its (parameters, frequencies) derivatives, `uv` and
 * `positions` are (2, frequencies), and angles are in mas.
 */
#include "elementary.h"

enum { EAST, NORTH, LOG_DIAMETER, SOFTNESS, E1, E2 };

/* J0 and J1 to 1e-7, in (x / 3)^2 up to 3, and as an amplitude and a phase in 3 / x beyond (Abramowitz & Stegun 9.4). */
static const double NEAR_J0[] = {1, -2.2499997, 1.2656208, -0.3163866, 0.0444479, -0.0039444, 0.0002100};
static const double NEAR_J1[] = {0.5, -0.56249985, 0.21093573, -0.03954289, 0.00443319, -0.00031761, 0.00001109};
static const double AMPLITUDE_J0[] = {0.79788456, -0.00000077, -0.00552740, -0.00009512, 0.00137237, -0.00072805, 0.00014476};
static const double AMPLITUDE_J1[] = {0.79788456, 0.00000156, 0.01659667, 0.00017105, -0.00249511, 0.00113653, -0.00020033};
static const double PHASE_J0[] = {-0.78539816, -0.04166397, -0.00003954, 0.00262573, -0.00054125, -0.00029333, 0.00013558};
static const double PHASE_J1[] = {-2.35619449, 0.12499612, 0.00005650, -0.00637879, 0.00074348, 0.00079824, -0.00029166};

INLINE double cycles_at(ptrdiff_t count, const double *uv, const double *positions, ptrdiff_t at) {
    return uv[at] * positions[at] + uv[count + at] * positions[count + at];
}

/* Multiply by a real factor, which has these derivatives in the position. */
INLINE void multiply(float factor, float of_east, float of_north, float complex *value, float complex *east,
                     float complex *north) {
    *east = *east * factor + *value * of_east;
    *north = *north * factor + *value * of_north;
    *value *= factor;
}

KERNEL void source_fringes(ptrdiff_t count, const double *uv, const double *positions, float complex *values,
                           float complex *slopes) {
    INDEPENDENT for (ptrdiff_t at = 0; at < count; at++) {
        float complex turn = turned(-cycles_at(count, uv, positions, at));
        float complex along = __builtin_complex(cimagf(turn), -crealf(turn));
        values[at] = turn;
        slopes[EAST * count + at] = along * (float)(2 * PI * uv[at]);
        slopes[NORTH * count + at] = along * (float)(2 * PI * uv[count + at]);
    }
}

/* `widths` are those of the channels over their wavelengths. */
KERNEL void source_smearing(ptrdiff_t count, const double *uv, const double *positions, const double *widths,
                            float complex *values, float complex *slopes) {
    INDEPENDENT for (ptrdiff_t at = 0; at < count; at++) {
        double half = cycles_at(count, uv, positions, at) * widths[at] / 2;
        half = fabs(half) < 1e-7 ? 1e-7 : half;
        double complex turn = turned(half);
        double inverse = 1 / (2 * PI * half), fade = cimag(turn) * inverse;
        double rate = (creal(turn) - fade) * inverse * PI * widths[at];
        multiply(fade, rate * uv[at], rate * uv[count + at], values + at, slopes + EAST * count + at,
                 slopes + NORTH * count + at);
    }
}

/* A fibre passes exp(-dimming |position|^2). */
KERNEL void source_dimming(ptrdiff_t count, const double *positions, const double *dimming, float complex *values,
                           float complex *slopes) {
    INDEPENDENT for (ptrdiff_t at = 0; at < count; at++) {
        double east = positions[at], north = positions[count + at];
        double passed = exponential(-smaller(dimming[at] * (east * east + north * north), 30));
        double rate = -2 * dimming[at] * passed;
        multiply(passed, rate * east, rate * north, values + at, slopes + EAST * count + at, slopes + NORTH * count + at);
    }
}

INLINE void profile(ptrdiff_t count, const double *uv, double diameter, double softness, double e1, double e2,
                    float complex *values, float complex *slopes, int is_resolved) {
    double trace = sqrt(1 + e1 * e1 + e2 * e2), of_e1 = e1 / trace, of_e2 = e2 / trace;
    INDEPENDENT for (ptrdiff_t at = 0; at < count; at++) {
        double u = uv[at], v = uv[count + at], round = u * u + v * v, straight = u * u - v * v, diagonal = 2 * u * v;
        double seen = trace * round - e1 * straight - e2 * diagonal + 1e-20, square = PI * PI * diameter * diameter * seen;
        double j0 = SERIES(NEAR_J0, square * (1. / 9)), disc = 2 * SERIES(NEAR_J1, square * (1. / 9));
        if (is_resolved) {
            double x = sqrt(larger(square, 9)), inverse = 1 / x, root = sqrt(inverse), third = 3 * inverse;
            double wave_j0 = creal(turned((x + SERIES(PHASE_J0, third)) * (0.5 / PI)));
            double wave_j1 = creal(turned((x + SERIES(PHASE_J1, third)) * (0.5 / PI)));
            j0 = square > 9 ? SERIES(AMPLITUDE_J0, third) * wave_j0 * root : j0;
            disc = square > 9 ? SERIES(AMPLITUDE_J1, third) * wave_j1 * root * 2 * inverse : disc;
        }
        double gaussian = exponential(-smaller(square / 8, 30));
        double growth = (1 - softness) * 2 * (j0 - disc) - softness * gaussian * square / 4, stretch = growth / (2 * seen);
        slopes[LOG_DIAMETER * count + at] = values[at] * (float)growth;
        slopes[SOFTNESS * count + at] = values[at] * (float)(gaussian - disc);
        slopes[E1 * count + at] = values[at] * (float)(stretch * (of_e1 * round - straight));
        slopes[E2 * count + at] = values[at] * (float)(stretch * (of_e2 * round - diagonal));
        multiply(disc + softness * (gaussian - disc), 0, 0, values + at, slopes + EAST * count + at,
                 slopes + NORTH * count + at);
    }
}

/* `longest` is the largest |u|. A source that it hardly resolves needs only the short series. */
KERNEL void source_profile(ptrdiff_t count, const double *uv, double longest, double diameter, double softness, double e1,
                           double e2, float complex *values, float complex *slopes) {
    double flattening = hypot(e1, e2), widest = diameter * sqrt(flattening + hypot(1, flattening));
    if (PI * widest * longest < 3)
        profile(count, uv, diameter, softness, e1, e2, values, slopes, 0);
    else
        profile(count, uv, diameter, softness, e1, e2, values, slopes, 1);
}
