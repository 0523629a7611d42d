/* The amplitudes and phases of complex numbers. The library's arctangent takes one number at a time. */
#include "kernels.h"

/* atan(x) / x as a polynomial in x^2, to 2e-8 for |x| <= 1 (Abramowitz & Stegun 4.4.49). */
static const float SERIES[] = {0.0028662257f, -0.0161657367f, 0.0429096138f, -0.0752896400f, 0.1065626393f,
                               -0.1420889944f, 0.1999355085f, -0.3333314528f, 1.0f};
static const float PI = 3.14159265358979f;

KERNEL void polar(ptrdiff_t count, const float complex *numbers, float *amplitudes, float *phases) {
    const float *parts = (const float *)numbers;
#pragma omp simd
    for (ptrdiff_t at = 0; at < count; at++) {
        float real = parts[2 * at], imaginary = parts[2 * at + 1], x = fabsf(real), y = fabsf(imaginary);
        float ratio = (x < y ? x : y) / ((x < y ? y : x) + 1e-37f), angle = 0;
#pragma GCC unroll 9
        for (int power = 0; power < 9; power++) angle = angle * ratio * ratio + SERIES[power];
        angle = x < y ? PI / 2 - angle * ratio : angle * ratio;
        phases[at] = copysignf(real < 0 ? PI - angle : angle, imaginary);
        amplitudes[at] = sqrtf(x * x + y * y);
    }
}
