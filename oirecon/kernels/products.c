/* y = V(k1) V(k2) V(k3)    (paper, eq. 1)
 *
 * `legs` and `signs` are (values, 3). A negative leg takes the conjugate of its visibility, and one of sign 0 is unused.
 */
#include "elementary.h"

enum { LEGS = 3 };
static const double TINY = 1e-12; /* gives a null a phase, and a finite gradient */

INLINE double complex at_leg(double complex visibility, double sign) {
    double is_used = sign * sign;
    return __builtin_complex(is_used * (creal(visibility) + TINY) + (1 - is_used), sign * cimag(visibility));
}

/* Fill the (values, count) amplitudes and phases of the products, from (frequencies, count) visibilities.
 *
 * `turns` multiply the products. Only the values from `first_phase` on get a phase, so `phases` begins with that one.
 */
KERNEL void leg_products(ptrdiff_t values, ptrdiff_t first_phase, const int32_t *legs, const double *signs,
                         const double complex *turns, ptrdiff_t count, const double complex *restrict visibilities,
                         double complex *restrict products, double *restrict amplitudes, double *restrict phases) {
    for (ptrdiff_t value = 0; value < values; value++, legs += LEGS, signs += LEGS)
        for (ptrdiff_t column = 0; column < count; column++) {
            double complex product = turns[value];
            for (int leg = 0; leg < LEGS; leg++) product *= at_leg(visibilities[legs[leg] * count + column], signs[leg]);
            products[value * count + column] = product;
        }
    for (ptrdiff_t at = 0; at < values * count; at++)
        amplitudes[at] = sqrt(creal(products[at]) * creal(products[at]) + cimag(products[at]) * cimag(products[at]));
    for (ptrdiff_t at = 0; at < (values - first_phase) * count; at++) phases[at] = phase_of(products[first_phase * count + at]);
}

/* Take the slopes of a cost, in the log amplitude and in the phase of each product, to its gradient d/dRe + i d/dIm in
 * the visibilities. `gradient` begins as zeros.
 */
KERNEL void leg_gradient(ptrdiff_t values, ptrdiff_t first_phase, const int32_t *legs, const double *signs,
                         const double *of_amplitudes, const double *of_phases, ptrdiff_t frequencies,
                         const double complex *restrict visibilities, double complex *restrict gradient) {
    for (ptrdiff_t value = 0; value < values; value++, legs += LEGS, signs += LEGS) {
        double of_phase = value < first_phase ? 0 : of_phases[value - first_phase];
        for (int leg = 0; leg < LEGS && signs[leg]; leg++)
            gradient[legs[leg]] += __builtin_complex(of_amplitudes[value], signs[leg] * of_phase);
    }
    for (ptrdiff_t at = 0; at < frequencies; at++) {
        double complex own = at_leg(visibilities[at], 1);
        gradient[at] *= own * (1 / (creal(own) * creal(own) + cimag(own) * cimag(own)));
    }
}

/* Fill (values, count) `changes` with Re(J dV). J is sparse, and given by rows. */
KERNEL void jacobian_times(ptrdiff_t values, const int32_t *starts, const int32_t *legs, const float complex *entries,
                           ptrdiff_t count, const float complex *restrict moved, float *restrict changes) {
    for (ptrdiff_t value = 0; value < values; value++, changes += count) {
        for (ptrdiff_t column = 0; column < count; column++) changes[column] = 0;
        for (int32_t at = starts[value]; at < starts[value + 1]; at++)
            for (ptrdiff_t column = 0; column < count; column++)
                changes[column] += crealf(entries[at] * moved[legs[at] * count + column]);
    }
}

/* Add the adjoint to (frequencies, count) `gradients`. */
KERNEL void jacobian_adjoint(ptrdiff_t values, const int32_t *starts, const int32_t *legs, const float complex *entries,
                             ptrdiff_t count, const float *restrict weights, float complex *restrict gradients) {
    for (ptrdiff_t value = 0; value < values; value++, weights += count)
        for (int32_t at = starts[value]; at < starts[value + 1]; at++)
            for (ptrdiff_t column = 0; column < count; column++)
                gradients[legs[at] * count + column] += conjf(entries[at]) * weights[column];
}
