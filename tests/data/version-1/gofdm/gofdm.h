/* gofdm: ambiguity functions, PAPR and their gradients for sets of OFDM sequences. C99.
 *
 * Arrays are dense, interleaved complex numbers in the plan's precision. A grid is (groups, symbols, subcarriers) in C
 * order, which is the memory of MATLAB's M x K x D. docs/definitions.md defines every figure.
 *
 * Each struct begins with its own size, so that later releases can add fields: always fill one by its _init function.
 */
#ifndef GOFDM_H
#define GOFDM_H

#include <stddef.h>
#include <stdint.h>

#define GOFDM_API __attribute__((visibility("default")))

#ifdef __cplusplus
extern "C" {
#endif

typedef enum gofdm_status {
    GOFDM_OK = 0,
    GOFDM_INVALID_ARGUMENT = 1,
    GOFDM_OUT_OF_MEMORY = 2,
    GOFDM_DEVICE_ERROR = 3, /* CUDA is missing or has failed */
    GOFDM_INTERNAL_ERROR = 4
} gofdm_status;

enum { GOFDM_FLOAT32 = 32, GOFDM_FLOAT64 = 64 };
enum { GOFDM_CPU = -1 };

/* The defaults are the reference scenario. */
typedef struct gofdm_scenario {
    size_t struct_size;
    int64_t groups;
    int64_t symbols;
    int64_t subcarriers;
    int64_t fft_size;
    double subcarrier_spacing; /* Hz */
    double max_doppler;        /* Hz */
    int64_t doppler_bins;
    int64_t cyclic_prefix;             /* samples */
    double symbol_interval;            /* seconds; 0 for symbols back to back */
    const int64_t* subcarrier_indices; /* one per subcarrier, copied by gofdm_plan_create; NULL for 0, 1, 2, ... */
    int64_t sidelobe_start;            /* samples; 0 for fft_size over the span of the indices */
    int64_t max_delay;                 /* samples; -1 for all */
} gofdm_scenario;

typedef struct gofdm_plan_options {
    size_t struct_size;
    int32_t precision; /* GOFDM_FLOAT64 (the default) or GOFDM_FLOAT32 */
    int32_t device;    /* GOFDM_CPU (the default) or the number of a CUDA device */
    int64_t threads;   /* 0 for every core that the process may use */
} gofdm_plan_options;

/* The loss w * APSL + (1 - w) * CPSL + penalty * max(PAPR - limit, 0), with every term in dB. */
typedef struct gofdm_objective {
    size_t struct_size;
    double apsl_weight;             /* 0.5 */
    double papr_limit_db;           /* 2; INFINITY for no limit */
    double papr_penalty;            /* 1 */
    double norm;                    /* 0 takes each maximum; p >= 1 takes p-norms */
    const double* sidelobe_mask_db; /* NULL for flat, or one value for each delay from 0 to fft_size / 2 */
    int64_t sidelobe_mask_size;
    int64_t sloped_mask; /* non-zero for the built-in mask that rises 20 dB a decade */
} gofdm_objective;

/* A level with no cell to count is -INFINITY. */
typedef struct gofdm_metrics {
    size_t struct_size;
    double apsl_db;
    double cpsl_db;
    double papr_db;
    double frame_papr_db;
    double mainlobe_width;
} gofdm_metrics;

/* The tables and memory for one scenario. Threads that share a plan take turns. */
typedef struct gofdm_plan gofdm_plan;

/* The library's release, such as "0.1.0". */
GOFDM_API const char* gofdm_version(void);

/* Why this thread's last failed call failed. It stays valid until this thread's next failure. */
GOFDM_API const char* gofdm_last_error(void);

/* Each sets the defaults; `size` is the sizeof of the caller's struct. */
GOFDM_API gofdm_status gofdm_scenario_init(gofdm_scenario* scenario, size_t size);
GOFDM_API gofdm_status gofdm_plan_options_init(gofdm_plan_options* options, size_t size);
GOFDM_API gofdm_status gofdm_objective_init(gofdm_objective* objective, size_t size);
GOFDM_API gofdm_status gofdm_metrics_init(gofdm_metrics* metrics, size_t size);

/* `options` may be NULL for the defaults. On failure *plan is NULL. */
GOFDM_API gofdm_status gofdm_plan_create(const gofdm_scenario* scenario, const gofdm_plan_options* options,
                                         gofdm_plan** plan);

/* NULL is allowed. */
GOFDM_API void gofdm_plan_destroy(gofdm_plan* plan);

/* The cudaStream_t that a CUDA plan's later calls run on. Each call waits for it before it returns. */
GOFDM_API gofdm_status gofdm_plan_set_stream(gofdm_plan* plan, void* stream);

/* `grid` is in host memory. */
GOFDM_API gofdm_status gofdm_evaluate(gofdm_plan* plan, const void* grid, gofdm_metrics* metrics);

/* Writes AF[p, q] as (doppler_bins, fft_size), with groups counted from 0. A CUDA plan also takes device memory. */
GOFDM_API gofdm_status gofdm_ambiguity(gofdm_plan* plan, const void* grid, int64_t p, int64_t q, void* ambiguity);

/* The gradient, dL/dRe + j dL/dIm, has the grid's shape. `objective` may be NULL for the defaults, and `gradient` NULL
 * for the loss alone. A CUDA plan also takes device memory for `grid` and `gradient`. */
GOFDM_API gofdm_status gofdm_loss_and_gradient(gofdm_plan* plan, const void* grid, const gofdm_objective* objective,
                                               double* loss, void* gradient);

/* Writes (groups, symbols, cyclic_prefix + fft_size) samples by the unitary inverse DFT. Both are in host memory. */
GOFDM_API gofdm_status gofdm_modulate(gofdm_plan* plan, const void* grid, void* samples);

#ifdef __cplusplus
}
#endif

#endif
