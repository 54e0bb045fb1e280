/* Prints the single-precision GFLOP/s of one core on fused multiply-adds that wait for nothing. */
#include <stdio.h>
#include <time.h>

typedef float Vector __attribute__((vector_size(BYTES)));
enum { CHAINS = 12, STEPS = 5000000 };

int main(int count, char** arguments) {
    (void)arguments;
    const Vector zero = {0}, factor = zero + 0.5f * count, term = zero + 0.25f * count;
    Vector x[CHAINS];
    double best = 0;
    float sum = 0;
    for (int round = 0; round < 40; ++round) {
        for (int i = 0; i < CHAINS; ++i) x[i] = zero + (float)(i + round);
        const clock_t start = clock();
        for (long n = 0; n < STEPS; ++n) {
            for (int i = 0; i < CHAINS; ++i) x[i] = x[i] * factor + term;
        }
        const double rate = 2.0 * STEPS * CHAINS * (BYTES / 4) / ((double)(clock() - start) / CLOCKS_PER_SEC) / 1e9;
        for (int i = 0; i < CHAINS; ++i) sum += x[i][0] + x[i][BYTES / 4 - 1];
        if (rate > best) best = rate;
    }
    printf("%f\n", best);
    return sum < 0; /* which keeps the loop */
}
