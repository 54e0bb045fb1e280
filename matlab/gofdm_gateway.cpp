// The MEX gateway over the C API. The package's functions check names and shapes, and fill in every option.
//
//   gofdm_gateway(command, grid, options)
#include <cmath>
#include <cstdio>
#include <cstring>
#include <gofdm/gofdm.hpp>

#include "mex.h"

namespace {

[[noreturn]] void refuse(const std::string& message) { throw gofdm::Error(GOFDM_INVALID_ARGUMENT, message); }

std::vector<double> numbers(const mxArray* options, const char* name) {
    const mxArray* field = mxGetField(options, 0, name);
    if (!field || !mxIsDouble(field) || mxIsComplex(field) || mxIsSparse(field))
        refuse(std::string(name) + " must be real");
    const auto* values = static_cast<const double*>(mxGetData(field));
    return {values, values + mxGetNumberOfElements(field)};
}

int64_t whole(double value, const char* name) {
    if (value != std::floor(value) || std::abs(value) > 1e15) refuse(std::string(name) + " must be a whole number");
    return int64_t(value);
}

// An empty option leaves the default.
template <class T>
void read(const mxArray* options, const char* name, T& target) {
    const auto values = numbers(options, name);
    if (values.size() > 1) refuse(std::string(name) + " must be one number");
    if (!values.empty()) target = std::is_integral_v<T> ? T(whole(values[0], name)) : T(values[0]);
}

// MATLAB interleaves complex arrays, and Octave splits them.
template <class T>
std::vector<std::complex<T>> values_of(const mxArray* array) {
    std::vector<std::complex<T>> values(mxGetNumberOfElements(array));
    const auto* real = static_cast<const T*>(mxGetData(array));
#if MX_HAS_INTERLEAVED_COMPLEX
    const T* imag = mxIsComplex(array) ? real + 1 : nullptr;
    const size_t step = imag ? 2 : 1;
#else
    const auto* imag = static_cast<const T*>(mxGetImagData(array));
    const size_t step = 1;
#endif
    for (size_t i = 0; i < values.size(); ++i) values[i] = {real[i * step], imag ? imag[i * step] : 0};
    return values;
}

template <class T>
mxArray* array_of(const std::vector<std::complex<T>>& values, int64_t rows, int64_t columns, int64_t pages) {
    const mwSize sizes[] = {mwSize(rows), mwSize(columns), mwSize(pages)};
    mxArray* array = mxCreateNumericArray(3, sizes, sizeof(T) == 4 ? mxSINGLE_CLASS : mxDOUBLE_CLASS, mxCOMPLEX);
    auto* real = static_cast<T*>(mxGetData(array));
#if MX_HAS_INTERLEAVED_COMPLEX
    std::memcpy(real, values.data(), values.size() * sizeof values[0]);
#else
    auto* imag = static_cast<T*>(mxGetImagData(array));
    for (size_t i = 0; i < values.size(); ++i) real[i] = values[i].real(), imag[i] = values[i].imag();
#endif
    return array;
}

// A loop calls with one scenario again and again, so the last plan is kept. `clear` destroys it, and the library joins
// its threads as it is unloaded.
template <class T>
gofdm::Plan<T>& plan_for(const gofdm::Scenario& s, const std::vector<int64_t>& indices, int device, int threads) {
    static std::unique_ptr<gofdm::Plan<T>> plan;
    static std::vector<double> made_for;
    std::vector<double> key(indices.begin(), indices.end());
    for (const int64_t value : {s.groups, s.symbols, s.subcarriers, s.fft_size, s.doppler_bins, s.cyclic_prefix,
                                s.sidelobe_start, s.max_delay, int64_t(device), int64_t(threads)}) {
        key.push_back(double(value));
    }
    key.insert(key.end(), {s.subcarrier_spacing, s.max_doppler, s.symbol_interval});
    if (!plan || key != made_for) {
        plan.reset();
        plan = std::make_unique<gofdm::Plan<T>>(s, device, threads);
        made_for = key;
    }
    return *plan;
}

mxArray* struct_of(const gofdm::Metrics& m) {
    const char* names[] = {"apsl_db", "cpsl_db", "papr_db", "frame_papr_db", "mainlobe_width"};
    const double values[] = {m.apsl_db, m.cpsl_db, m.papr_db, m.frame_papr_db, m.mainlobe_width};
    mxArray* result = mxCreateStructMatrix(1, 1, 5, names);
    for (int i = 0; i < 5; ++i) mxSetFieldByNumber(result, 0, i, mxCreateDoubleScalar(values[i]));
    return result;
}

#define READ(target, field) read(options, #field, target.field)

template <class T>
void run(const std::string& command, const mxArray* array, const mxArray* options, int outputs, mxArray** out) {
    gofdm::Scenario s;
    const mwSize* sizes = mxGetDimensions(array);
    s.subcarriers = sizes[0], s.symbols = sizes[1], s.groups = mxGetNumberOfDimensions(array) > 2 ? sizes[2] : 1;
    READ(s, fft_size), READ(s, subcarrier_spacing), READ(s, max_doppler), READ(s, doppler_bins);
    READ(s, cyclic_prefix), READ(s, symbol_interval), READ(s, sidelobe_start), READ(s, max_delay);
    std::vector<int64_t> indices;
    for (const double index : numbers(options, "subcarrier_indices"))
        indices.push_back(whole(index, "subcarrier_indices"));
    if (!indices.empty()) {
        if (int64_t(indices.size()) != s.subcarriers)
            refuse("subcarrier_indices needs one entry for each row of the grid");
        s.subcarrier_indices = indices.data();
    }
    int device = GOFDM_CPU, threads = 0;
    read(options, "device", device), read(options, "threads", threads);
    gofdm::Plan<T>& plan = plan_for<T>(s, indices, device, threads);
    const auto grid = values_of<T>(array);

    if (command == "evaluate") {
        out[0] = struct_of(plan.evaluate(grid));
    } else if (command == "modulate") {
        out[0] = array_of(plan.modulate(grid), s.cyclic_prefix + s.fft_size, s.symbols, s.groups);
    } else if (command == "ambiguity") {
        int64_t p = 0, q = 0;
        read(options, "p", p), read(options, "q", q);
        out[0] = array_of(plan.ambiguity(grid, p - 1, q - 1), s.fft_size, s.doppler_bins, 1);
    } else if (command == "loss") {
        gofdm::Objective o;
        READ(o, apsl_weight), READ(o, papr_limit_db), READ(o, papr_penalty), READ(o, norm), READ(o, sloped_mask);
        const auto mask = numbers(options, "sidelobe_mask_db");
        if (!mask.empty()) o.sidelobe_mask_db = mask.data(), o.sidelobe_mask_size = int64_t(mask.size());
        std::vector<std::complex<T>> gradient;
        out[0] = mxCreateDoubleScalar(plan.loss_and_gradient(grid, gradient, o));
        if (outputs > 1) out[1] = array_of(gradient, s.subcarriers, s.symbols, s.groups);
    } else {
        refuse("unknown command " + command);
    }
}

}  // namespace

void mexFunction(int outputs, mxArray** out, int inputs, const mxArray** in) {
    static const char* const identifiers[] = {"", "gofdm:invalidArgument", "gofdm:outOfMemory", "gofdm:device",
                                              "gofdm:internal"};
    // Raising a MEX error may skip destructors, so it waits until every C++ object is gone.
    char message[1024], command[16];
    gofdm_status status;
    try {
        if (inputs != 3 || mxGetString(in[0], command, sizeof command) != 0 || !mxIsStruct(in[2]) || mxIsEmpty(in[2]) ||
            !(mxIsDouble(in[1]) || mxIsSingle(in[1])) || mxIsSparse(in[1]) || mxGetNumberOfDimensions(in[1]) > 3) {
            refuse("the gateway takes a command, a full single or double grid, and a struct of options");
        }
        return (mxIsSingle(in[1]) ? run<float> : run<double>)(command, in[1], in[2], outputs, out);
    } catch (const gofdm::Error& error) {
        status = error.status();
        std::snprintf(message, sizeof message, "%s", error.what());
    } catch (const std::bad_alloc&) {
        status = GOFDM_OUT_OF_MEMORY;
        std::snprintf(message, sizeof message, "out of memory");
    }
    mexErrMsgIdAndTxt(identifiers[status], "%s", message);
}
