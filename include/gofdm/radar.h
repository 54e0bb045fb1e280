/* gofdm's exported designs and its radar receiver. C99. See gofdm.h for the errors and for the sizes of structs. */
#ifndef GOFDM_RADAR_H
#define GOFDM_RADAR_H

#include "gofdm.h"

#ifdef __cplusplus
extern "C" {
#endif

/* A grid with its scenario and its framing. It never changes, so threads may share it. */
typedef struct gofdm_design gofdm_design;

/* Reads what `gofdm export design.npz -o design.gofdm` wrote. On failure *design is NULL. */
GOFDM_API gofdm_status gofdm_design_load(const char* path, gofdm_design** design);

/* Copies a scenario and a grid of complex doubles. Its symbols are sent at the scenario's times. */
GOFDM_API gofdm_status gofdm_design_create(const gofdm_scenario* scenario, const double* grid, gofdm_design** design);

/* NULL is allowed. */
GOFDM_API void gofdm_design_destroy(gofdm_design* design);

/* The scenario as it is sent, and the grid as complex doubles. Their arrays last as long as the design. */
GOFDM_API gofdm_status gofdm_design_scenario(const gofdm_design* design, gofdm_scenario* scenario);
GOFDM_API const double* gofdm_design_grid(const gofdm_design* design);

/* The name of a group's station in UTF-8, which lasts as long as the design. NULL if there is no such station. */
GOFDM_API const char* gofdm_design_station(const gofdm_design* design, int64_t group);

/* The group that a text stands for, as with the command's --group: a station's name, or else a group's number. If any
 * station's name is a numeral, the text is always a name. */
GOFDM_API gofdm_status gofdm_design_group(const gofdm_design* design, const char* text, int64_t* group);

/* In hertz; 0 if the design has none. */
GOFDM_API double gofdm_design_carrier_frequency(const gofdm_design* design);

/* One group's frame as complex floats, at unit mean power over its symbols. It may be sent in a loop. */
GOFDM_API int64_t gofdm_design_frame_length(const gofdm_design* design);
GOFDM_API gofdm_status gofdm_design_frame(const gofdm_design* design, int64_t group, float* samples);

enum { GOFDM_CF32 = 1, GOFDM_CI16 = 2 }; /* samples as pairs of float, or of int16_t */

typedef struct gofdm_receiver_settings {
    size_t struct_size;
    double carrier_frequency;  /* Hz; by default the design's, which it must not contradict */
    int64_t group;             /* that was sent, counted from 0 */
    double false_alarm_rate;   /* 1e-6, for each resolution cell */
    double start;              /* the sample at which the first prefix left; -1 takes the earliest strong path */
    double tuning;             /* the signal's frequency offset in the capture, in Hz, to 3 subcarriers; 0 */
    int32_t swapped;           /* non-zero if I and Q are swapped */
    int32_t undo_shift;        /* 0 for the 2-D periodogram, 1 to compensate each Doppler shift, -1 as exported */
    int64_t threads;           /* 0 for every core that the process may use */
    int64_t antennas;          /* 1; a horizontal linear array, left to right, with interleaved samples */
    double array_spacing;      /* 0.5 wavelengths */
    const double* array_gains; /* each channel's complex gain, which is divided out; NULL for none */
} gofdm_receiver_settings;

/* Each uncertainty is one standard deviation. */
typedef struct gofdm_detection {
    double range;    /* metres */
    double velocity; /* metres per second, positive if it recedes; NaN if the frame cannot measure it */
    double snr_db;
    double range_uncertainty;
    double velocity_uncertainty;
    double azimuth; /* degrees clockwise from the array's normal; NaN with one antenna */
    double azimuth_uncertainty;
} gofdm_detection;

/* Its pointers last until the receiver's next frame is taken. */
typedef struct gofdm_frame {
    size_t struct_size;
    double start;          /* the sample at which its first prefix left, counted from the first that was pushed */
    double carrier_offset; /* Hz */
    double fit;            /* the fraction of the power on the pilots that the model explains */
    double clock_ppm;      /* this and the next two were corrected */
    double gain_change_db;
    double phase_noise;                /* RMS, in radians */
    int64_t good;                      /* 0 if it is damaged, fits poorly or its zero range is uncertain */
    const char* note;                  /* why it is not good, with the likely cause; otherwise empty */
    const gofdm_detection* detections; /* the strongest first */
    int64_t detection_count;
    double rejected_db; /* by how much interference rejection lowered the noise floor */
} gofdm_frame;

GOFDM_API gofdm_status gofdm_receiver_settings_init(gofdm_receiver_settings* settings, size_t size);
GOFDM_API gofdm_status gofdm_frame_init(gofdm_frame* frame, size_t size);

/* Finds the frames in one capture at the design's sample rate. One thread at a time may use it. */
typedef struct gofdm_receiver gofdm_receiver;

/* The design may be destroyed afterwards. On failure *receiver is NULL. */
GOFDM_API gofdm_status gofdm_receiver_create(const gofdm_design* design, const gofdm_receiver_settings* settings,
                                             gofdm_receiver** receiver);

/* NULL is allowed. */
GOFDM_API void gofdm_receiver_destroy(gofdm_receiver* receiver);

/* Takes the next `count` samples of each antenna. The frames do not depend on how a capture is cut into blocks. */
GOFDM_API gofdm_status gofdm_receiver_push(gofdm_receiver* receiver, const void* samples, int64_t count,
                                           int32_t sample_type);

/* Marks the end of the capture, so that the last frame is processed. */
GOFDM_API gofdm_status gofdm_receiver_finish(gofdm_receiver* receiver);

/* The number of frames that have ended and have not been taken, and the earliest of them. */
GOFDM_API int64_t gofdm_receiver_waiting(const gofdm_receiver* receiver);
GOFDM_API gofdm_status gofdm_receiver_take(gofdm_receiver* receiver, gofdm_frame* frame);

/* The number of frames so far whose end was seen, but not their start. */
GOFDM_API int64_t gofdm_receiver_skipped(const gofdm_receiver* receiver);

#ifdef __cplusplus
}
#endif

#endif
