/* gofdm: ambiguity functions, PAPR and their gradients for sets of OFDM sequences. C99.
 *
 * Arrays are dense, interleaved complex numbers in the plan's precision. A grid is (groups, symbols, subcarriers) in C
 * order, which is the memory of MATLAB's M x K x D. docs/definitions.md defines every figure.
 *
 * Fill each struct that has a `struct_size` by its _init function, which sets the defaults and checks that the header
 * matches the library. Compile your program again for each new release.
 */
#ifndef GOFDM_H
#define GOFDM_H

#include <stddef.h>
#include <stdint.h>

#if defined(_WIN32) && defined(GOFDM_BUILDING_LIBRARY)
#define GOFDM_API __declspec(dllexport)
#elif defined(_WIN32)
#define GOFDM_API
#else
#define GOFDM_API __attribute__((visibility("default")))
#endif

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

/* How one group's signal arrives at a receiver. Groups are counted from 0. */
typedef struct gofdm_link {
    int64_t transmitter;
    int64_t receiver; /* the same as `transmitter` for a group's own echoes */
    double delay[2];  /* the earliest and the latest, in seconds after the receiver's own symbols */
    double shift[2];  /* the lowest and the highest, in Hz: the carrier offset and the Doppler shift together */
    double gain_db;   /* added to the link's level */
} gofdm_link;

/* The defaults are the reference scenario. gofdm_plan_create copies the arrays. */
typedef struct gofdm_scenario {
    size_t struct_size;
    int64_t groups;
    int64_t symbols;
    int64_t subcarriers;
    int64_t fft_size;
    double subcarrier_spacing;         /* Hz */
    double max_doppler;                /* Hz */
    int64_t doppler_bins;              /* 0 for those of gofdm_default_doppler_bins */
    int64_t cyclic_prefix;             /* samples */
    double symbol_interval;            /* seconds; 0 for symbols back to back */
    const int64_t* subcarrier_indices; /* one per subcarrier; NULL for 0, 1, 2, ... */
    int64_t sidelobe_start;            /* samples; 0 for the first null of the band, or of its window */
    int64_t max_delay;                 /* samples; -1 for all */
    int64_t subcarrier_index_rows;     /* 1, or `symbols` if `subcarrier_indices` has a row for each symbol */
    const double* symbol_times;        /* when each symbol starts, in seconds; NULL for evenly spaced symbols */
    const double* range_window;        /* the receiver's weight on each bin of the band, from its lowest; or NULL */
    int64_t range_window_size;         /* the band's span: its empty bins count too */
    const double* doppler_window;      /* the receiver's weight on each symbol; or NULL */
    double doppler_sidelobe_start;     /* Hz; 0 for the first null of the symbols, or of their window */
    int64_t subcarrier_index_groups;   /* 1, or `groups` if `subcarrier_indices` has its rows for each group in turn */
    const gofdm_link* links;           /* with these, the levels are those of asynchronous arrivals; or NULL */
    int64_t link_count;
    int64_t oversampling; /* of fft_size, for the levels and the PAPR; 0 for at least 4 points per range cell */
    int64_t in_step;      /* non-zero for synchronous arrivals: a max_delay beyond the prefix then adds no links */
    const double* filter; /* the receive filters, as a grid of complex doubles; NULL for the matched ones */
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
    double window_loss_db; /* of SNR, against the matched filter */
    double aclr_db;        /* adjacent-channel leakage ratio of the worse side, before any filter */
    double auto_isl_db;    /* integrated sidelobe level: the mean of |AF|^2 over the APSL's cells; NaN with links */
    double cross_isl_db;   /* the same over the CPSL's cells */
    double mainlobe_cells; /* the main lobe's width in range cells, on any pattern */
    double rms_bandwidth;  /* Hz, of the narrowest group */
} gofdm_metrics;

/* The tables and memory for one scenario. Threads may share a plan, and their calls then run one at a time. */
typedef struct gofdm_plan gofdm_plan;

/* The library's release, as "major.minor.patch". */
GOFDM_API const char* gofdm_version(void);

/* Why this thread's last failed call failed. It stays valid until this thread's next failure. */
GOFDM_API const char* gofdm_last_error(void);

/* Each sets the defaults; `size` is the sizeof of the caller's struct. */
GOFDM_API gofdm_status gofdm_scenario_init(gofdm_scenario* scenario, size_t size);
GOFDM_API gofdm_status gofdm_plan_options_init(gofdm_plan_options* options, size_t size);
GOFDM_API gofdm_status gofdm_objective_init(gofdm_objective* objective, size_t size);
GOFDM_API gofdm_status gofdm_metrics_init(gofdm_metrics* metrics, size_t size);

/* The number of Doppler bins that Python chooses for this scenario: at least 9, and 8 to 16 per Doppler cell. */
GOFDM_API gofdm_status gofdm_default_doppler_bins(const gofdm_scenario* scenario, int64_t* bins);

/* `options` may be NULL for the defaults. On failure *plan is NULL. */
GOFDM_API gofdm_status gofdm_plan_create(const gofdm_scenario* scenario, const gofdm_plan_options* options,
                                         gofdm_plan** plan);

/* NULL is allowed. */
GOFDM_API void gofdm_plan_destroy(gofdm_plan* plan);

/* The cudaStream_t that a CUDA plan's later calls run on. Each call waits for it before it returns. */
GOFDM_API gofdm_status gofdm_plan_set_stream(gofdm_plan* plan, void* stream);

/* `grid` is in host memory. */
GOFDM_API gofdm_status gofdm_evaluate(gofdm_plan* plan, const void* grid, gofdm_metrics* metrics);

/* One link's highest level, and the arrival that gives it. */
typedef struct gofdm_link_level {
    double level_db;
    double delay; /* of the arrival, in seconds */
    double shift; /* Hz */
} gofdm_link_level;

/* Writes one level for each of the scenario's `link_count` links. `grid` is in host memory. */
GOFDM_API gofdm_status gofdm_link_levels(gofdm_plan* plan, const void* grid, gofdm_link_level* levels);

/* Writes AF[p, q] as (doppler_bins, fft_size), with groups counted from 0. It ignores the links. The scenario's
 * doppler_bins must not be 0, because it sets the size of the output. Without a `filter`, a CUDA plan also
 * takes device memory. */
GOFDM_API gofdm_status gofdm_ambiguity(gofdm_plan* plan, const void* grid, int64_t p, int64_t q, void* ambiguity);

/* The gradient, dL/dRe + j dL/dIm, has the grid's shape. `objective` may be NULL for the defaults, and `gradient` NULL
 * for the loss alone. A CUDA plan also takes device memory for `grid` and `gradient`. It refuses a
 * scenario that has a `filter`. */
GOFDM_API gofdm_status gofdm_loss_and_gradient(gofdm_plan* plan, const void* grid, const gofdm_objective* objective,
                                               double* loss, void* gradient);

/* Writes (groups, symbols, cyclic_prefix + fft_size) samples by the unitary inverse DFT. Both are in host memory. */
GOFDM_API gofdm_status gofdm_modulate(gofdm_plan* plan, const void* grid, void* samples);

#ifdef __cplusplus
}
#endif

#endif
