/* Elementary functions that a compiler can apply to a whole vector; the library's take one number at a time.
 *
 * Each is a short series after a reduction of its argument, and is good to 1e-9. NaN stays NaN.
 */
#include "kernels.h"

#define SERIES(terms, x) series(terms, sizeof(terms) / sizeof(*terms), x)

static const double PI = 3.141592653589793, LOG_2 = 0.6931471805599453, ROOT_2 = 1.4142135623730951;
static const double ROUNDER = 0x1.8p52; /* adding it rounds a number, and leaves the integer in the lowest bits */
enum { MANTISSA = 52, BIAS = 1023 };    /* of a double */

typedef union {
    double number;
    uint64_t bits;
} Word;

INLINE double larger(double x, double least) { return x < least ? least : x; }
INLINE double smaller(double x, double most) { return x > most ? most : x; }
INLINE double nearest(double x) { return (x + ROUNDER) - ROUNDER; }

INLINE double power_of_two(double whole) {
    return (Word){.bits = ((Word){whole + ROUNDER}.bits + BIAS) << MANTISSA}.number;
}

/* The terms begin with the constant. */
INLINE double series(const double *terms, int count, double x) {
    double sum = terms[count - 1];
#pragma GCC unroll 16
    for (int power = count - 2; power >= 0; power--) sum = sum * x + terms[power];
    return sum;
}

static const double EXPONENTIAL[] = {1, 1, 1. / 2, 1. / 6, 1. / 24, 1. / 120, 1. / 720, 1. / 5040, 1. / 40320, 1. / 362880};
static const double ODD_INVERSES[] = {1, 1. / 3, 1. / 5, 1. / 7, 1. / 9, 1. / 11, 1. / 13, 1. / 15, 1. / 17, 1. / 19};
static const double SINE[] = {1, -1. / 6, 1. / 120, -1. / 5040, 1. / 362880, -1. / 39916800, 1. / 6227020800,
                              -1. / 1307674368000};
static const double COSINE[] = {1, -1. / 2, 1. / 24, -1. / 720, 1. / 40320, -1. / 3628800, 1. / 479001600,
                                -1. / 87178291200};

INLINE double exponential(double x) {
    x = smaller(larger(x, -700), 700);
    double doublings = nearest(x * (1 / LOG_2));
    return SERIES(EXPONENTIAL, x - doublings * LOG_2) * power_of_two(doublings);
}

/* For x > 0. */
INLINE double logarithm(double x) {
    uint64_t biased = (Word){x * ROOT_2}.bits >> MANTISSA;
    double doublings = (Word){.bits = (Word){ROUNDER}.bits + biased}.number - (ROUNDER + BIAS);
    double near_one = x * power_of_two(-doublings), ratio = (near_one - 1) / (near_one + 1);
    return doublings * LOG_2 + 2 * ratio * series(ODD_INVERSES, 7, ratio * ratio);
}

/* Return exp(2 pi i cycles), as the square of the half angle's. */
INLINE double complex turned(double cycles) {
    double half = PI * (cycles - nearest(cycles));
    double sine = half * SERIES(SINE, half * half), cosine = SERIES(COSINE, half * half);
    return __builtin_complex(1 - 2 * sine * sine, 2 * sine * cosine);
}

INLINE double phase_of(double complex number) {
    double x = fabs(creal(number)), y = fabs(cimag(number)), low = x < y ? x : y, high = x < y ? y : x;
    double diagonal = low > (ROOT_2 - 1) * high ? 1 : 0; /* past 22.5 degrees, measure from the diagonal */
    double ratio = (low - diagonal * high) / (high + diagonal * low + 1e-300);
    double angle = diagonal * (PI / 4) + ratio * SERIES(ODD_INVERSES, -ratio * ratio);
    angle = x < y ? PI / 2 - angle : angle;
    return copysign(creal(number) < 0 ? PI - angle : angle, cimag(number));
}
