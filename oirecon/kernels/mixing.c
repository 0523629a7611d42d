/* V = sum over images of share(wavelength) V_image, with its derivative and the adjoint of that.
 *
 * Each call adds one part of a sky. `own` is its (frequencies, images) visibilities, `shares` is (wavelengths, images),
 * and `which` names the wavelength of each frequency. A change of a log flux moves V by share (V_image - V).
 */
#include "kernels.h"

KERNEL void mix(ptrdiff_t frequencies, ptrdiff_t images, const int64_t *which, const float *shares,
                const float complex *own, float complex *total) {
    for (ptrdiff_t at = 0; at < frequencies; at++)
        for (ptrdiff_t image = 0; image < images; image++)
            total[at] += shares[which[at] * images + image] * own[at * images + image];
}

/* `of_images` is (frequencies, images, count), `of_logs` (images, wavelengths, count), and `moved` (frequencies, count). */
KERNEL void mix_jvp(ptrdiff_t frequencies, ptrdiff_t images, ptrdiff_t waves, ptrdiff_t count, const int64_t *which,
                    const float *shares, const float complex *own, const float complex *total,
                    const float complex *of_images, const float *of_logs, float complex *moved) {
    for (ptrdiff_t at = 0; at < frequencies; at++, moved += count)
        for (ptrdiff_t image = 0; image < images; image++, of_images += count) {
            float share = shares[which[at] * images + image];
            float complex contrast = share * (own[at * images + image] - total[at]);
            const float *logs = of_logs + (image * waves + which[at]) * count;
            for (ptrdiff_t column = 0; column < count; column++)
                moved[column] += share * of_images[column] + contrast * logs[column];
        }
}

/* Fill `of_images`, and add to `of_logs`, from (frequencies, count) gradients. */
KERNEL void mix_vjp(ptrdiff_t frequencies, ptrdiff_t images, ptrdiff_t waves, ptrdiff_t count, const int64_t *which,
                    const float *shares, const float complex *own, const float complex *total,
                    const float complex *gradients, float complex *of_images, float *of_logs) {
    for (ptrdiff_t at = 0; at < frequencies; at++, gradients += count)
        for (ptrdiff_t image = 0; image < images; image++, of_images += count) {
            float share = shares[which[at] * images + image];
            float complex contrast = share * (own[at * images + image] - total[at]);
            float *logs = of_logs + (image * waves + which[at]) * count;
            for (ptrdiff_t column = 0; column < count; column++) {
                float complex gradient = gradients[column];
                of_images[column] = share * gradient;
                logs[column] += crealf(contrast) * crealf(gradient) + cimagf(contrast) * cimagf(gradient);
            }
        }
}

/* Within one image of unit flux, a change of the log brightness moves each pixel by image (change - image . change).
 *
 * That map is its own adjoint. Apply it in place to (images, count, pixels) `changes`.
 */
KERNEL void keep_unit_flux(ptrdiff_t images, ptrdiff_t count, ptrdiff_t pixels, const float *restrict image,
                           float *restrict changes) {
    for (ptrdiff_t number = 0; number < images; number++, image += pixels)
        for (ptrdiff_t column = 0; column < count; column++, changes += pixels) {
            float mean = 0;
#pragma omp simd reduction(+ : mean)
            for (ptrdiff_t at = 0; at < pixels; at++) mean += image[at] * changes[at];
            for (ptrdiff_t at = 0; at < pixels; at++) changes[at] = image[at] * (changes[at] - mean);
        }
}
