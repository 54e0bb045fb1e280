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
    int64_t antennas;          /* 1; of an array, from left to right, with interleaved samples */
    double array_spacing;      /* 0.5 wavelengths */
    const double* array_gains; /* each channel's complex gain, which is divided out; NULL for none */
    int64_t array_rows;        /* 1; the channels go row by row from the bottom */
    int32_t maps;              /* non-zero to get each frame's map, which takes more time */
} gofdm_receiver_settings;

/* Each uncertainty is one standard deviation. */
typedef struct gofdm_detection {
    double range;    /* metres */
    double velocity; /* metres per second, positive if it recedes; NaN if the frame cannot measure it */
    double snr_db;
    double range_uncertainty;
    double velocity_uncertainty;
    /* Degrees clockwise from the array's normal. One row gives the angle whose sine is sin(azimuth)·cos(elevation). An
     * angle is NaN if the array does not measure it, or if the echo does not fit the array's geometry. */
    double azimuth;
    double azimuth_uncertainty;
    double elevation; /* degrees above the normal */
    double elevation_uncertainty;
    /* Real and imaginary: a received pilot over the design's, at the centre of the band and of the frame. */
    double amplitude[2];
} gofdm_detection;

/* The map on which a frame's moving targets were detected, after the clutter and the interference were suppressed. */
typedef struct gofdm_map {
    const float* snr_db; /* over the noise floor, as (velocities, ranges); NULL if there is no map */
    int64_t velocities, ranges;
    double first_velocity, velocity_step; /* metres per second; the step is negative */
    double first_range, range_step;       /* metres */
} gofdm_map;

/* Its pointers last until the receiver's next frame is taken. */
typedef struct gofdm_frame {
    size_t struct_size;
    double start;          /* the sample at which its first prefix left, counted from the first that was pushed */
    double carrier_offset; /* Hz */
    double fit;            /* the fraction of the power on the pilots that the model explains */
    double clock_ppm;      /* this and the next two were corrected */
    double gain_change_db;
    double phase_noise;                /* RMS, in radians */
    int64_t good;                      /* 0 if it is damaged or fits poorly, or `note` has another doubt */
    const char* note;                  /* why it is not good, with the likely cause; otherwise empty */
    const gofdm_detection* detections; /* the strongest first */
    int64_t detection_count;
    double rejected_db; /* by how much interference rejection lowered the noise floor */
    double time;        /* seconds from the first sample to the middle of its pilots, when the ranges hold */
    gofdm_map map;      /* with the setting `maps`, unless it is damaged */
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

/* In place of samples, takes one frame from the caller's own demodulator, and adds it to the waiting frames. `pilots`
 * are complex floats as (symbols, subcarriers, antennas), in the order of the design's grid. They are not divided by
 * that grid, and have no phase of the framing left on them. Range zero is where the FFT windows are the symbols'
 * bodies. */
GOFDM_API gofdm_status gofdm_receiver_push_grid(gofdm_receiver* receiver, const float* pilots);

/* Marks the end of the capture, so that the last frame is processed. */
GOFDM_API gofdm_status gofdm_receiver_finish(gofdm_receiver* receiver);

/* The number of frames that have ended and have not been taken, and the earliest of them. */
GOFDM_API int64_t gofdm_receiver_waiting(const gofdm_receiver* receiver);
GOFDM_API gofdm_status gofdm_receiver_take(gofdm_receiver* receiver, gofdm_frame* frame);

/* The likely cause, if the capture has been finished without a frame; otherwise an empty string. It names the options
 * of `gofdm receive`, and lasts until the next call. It may take as long as receiving several frames. */
GOFDM_API gofdm_status gofdm_receiver_why_no_frame(gofdm_receiver* receiver, const char** cause);

/* The number of frames so far whose end was seen, but not their start. */
GOFDM_API int64_t gofdm_receiver_skipped(const gofdm_receiver* receiver);

#ifdef __cplusplus
}
#endif

#endif
