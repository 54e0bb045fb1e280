/* Improves a random grid by plain gradient descent on the smooth loss, and prints its metrics before and after. */
#include <complex.h>
#include <gofdm/gofdm.h>
#include <stdio.h>
#include <stdlib.h>

enum { GROUPS = 4, SYMBOLS = 2, SUBCARRIERS = 48, SIZE = GROUPS * SYMBOLS * SUBCARRIERS };

static void check(gofdm_status status) {
    if (status == GOFDM_OK) return;
    fprintf(stderr, "gofdm: %s\n", gofdm_last_error());
    exit(EXIT_FAILURE);
}

static void report(const char* when, gofdm_plan* plan, const double complex* grid) {
    gofdm_metrics metrics;
    check(gofdm_metrics_init(&metrics, sizeof metrics));
    check(gofdm_evaluate(plan, grid, &metrics));
    printf("%s: APSL %.2f CPSL %.2f PAPR %.2f dB\n", when, metrics.apsl_db, metrics.cpsl_db, metrics.papr_db);
}

int main(void) {
    gofdm_scenario scenario;
    check(gofdm_scenario_init(&scenario, sizeof scenario));
    scenario.groups = GROUPS;
    scenario.symbols = SYMBOLS;
    scenario.subcarriers = SUBCARRIERS;
    scenario.fft_size = 256;

    gofdm_objective objective;
    check(gofdm_objective_init(&objective, sizeof objective));
    objective.norm = 16;

    gofdm_plan* plan;
    check(gofdm_plan_create(&scenario, NULL, &plan));

    static double complex grid[SIZE], gradient[SIZE];
    for (int i = 0; i < SIZE; ++i) grid[i] = cexp(6.283185307 * I * rand() / RAND_MAX);
    printf("gofdm %s\n", gofdm_version());
    report("before", plan, grid);
    for (int step = 0; step < 500; ++step) {
        double loss;
        check(gofdm_loss_and_gradient(plan, grid, &objective, &loss, gradient));
        for (int i = 0; i < SIZE; ++i) grid[i] -= 0.1 * gradient[i];
    }
    report("after", plan, grid);
    gofdm_plan_destroy(plan);
    return 0;
}
