// The MEX gateway over the C API. The package's functions check names and shapes, and fill in every option.
//
//   gofdm_gateway(command)                   the names of the command's options
//   gofdm_gateway(command, grid, options)
//   gofdm_gateway('ambiguity', grid, options, [p, q])
#include <cmath>
#include <cstdio>
#include <cstring>
#include <gofdm/gofdm.hpp>

#include "mex.h"

namespace {

[[noreturn]] void refuse(const std::string& message) { throw gofdm::Error(GOFDM_INVALID_ARGUMENT, message); }

int64_t whole(double value, const char* name) {
    if (value != std::floor(value) || std::abs(value) > 1e15) refuse(std::string(name) + " must be a whole number");
    return int64_t(value);
}

std::vector<double> numbers_of(const mxArray* array, const char* name) {
    if (!array || !mxIsDouble(array) || mxIsComplex(array) || mxIsSparse(array))
        refuse(std::string(name) + " must be real");
    const auto* values = static_cast<const double*>(mxGetData(array));
    return {values, values + mxGetNumberOfElements(array)};
}

// The struct of options. Without one, every option is empty, and `names` collects those that a command asks for.
class Options {
public:
    explicit Options(const mxArray* given = nullptr) : given_(given) {}

    const mxArray* field(const char* name) const { return given_ ? mxGetField(given_, 0, name) : nullptr; }

    std::vector<double> numbers(const char* name) {
        names.push_back(name);
        return given_ ? numbers_of(field(name), name) : std::vector<double>{};
    }

    // An empty option leaves the default.
    template <class T>
    void read(const char* name, T& target) {
        const auto values = numbers(name);
        if (values.size() > 1) refuse(std::string(name) + " must be one number");
        if (!values.empty()) target = std::is_integral_v<T> ? T(whole(values[0], name)) : T(values[0]);
    }

    std::vector<const char*> names;

private:
    const mxArray* given_;
};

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

#define READ(target, field) options.read(#field, target.field)

// A scenario that owns the arrays that it points to.
class Scenario : public gofdm::Scenario {
public:
    Scenario(const mxArray* grid, Options& options) {
        gofdm::Scenario& s = *this;
        const mwSize* sizes = mxGetDimensions(grid);
        subcarriers = sizes[0], symbols = sizes[1], groups = mxGetNumberOfDimensions(grid) > 2 ? sizes[2] : 1;
        READ(s, fft_size), READ(s, subcarrier_spacing), READ(s, max_doppler), READ(s, doppler_bins);
        READ(s, cyclic_prefix), READ(s, symbol_interval), READ(s, sidelobe_start), READ(s, max_delay);
        READ(s, doppler_sidelobe_start), READ(s, oversampling), READ(s, in_step);
        for (const double index : options.numbers("subcarrier_indices"))
            indices_.push_back(whole(index, "subcarrier_indices"));
        if (!indices_.empty()) {
            const mxArray* field = options.field("subcarrier_indices");
            subcarrier_index_groups = mxGetNumberOfDimensions(field) > 2 ? groups : 1;
            subcarrier_index_rows = int64_t(indices_.size()) == subcarrier_index_groups * subcarriers ? 1 : symbols;
            if (int64_t(indices_.size()) != subcarrier_index_groups * subcarrier_index_rows * subcarriers)
                refuse("subcarrier_indices needs one entry for each row of the grid");
            subcarrier_indices = indices_.data();
        }
        symbol_times = per_symbol(options, "symbol_times", times_);
        doppler_window = per_symbol(options, "doppler_window", doppler_weights_);
        range_weights_ = options.numbers("range_window");
        range_window_size = int64_t(range_weights_.size());
        if (range_window_size) range_window = range_weights_.data();
        link_table_ = options.numbers("links");
        if (link_table_.size() % 7 != 0) refuse("links needs seven columns");
        for (size_t row = 0, rows = link_table_.size() / 7; row < rows; ++row) {
            const auto at = [&](size_t column) { return link_table_[column * rows + row]; };
            links_.push_back({whole(at(0), "a transmitter") - 1,
                              whole(at(1), "a receiver") - 1,
                              {at(2), at(3)},
                              {at(4), at(5)},
                              at(6)});
        }
        link_count = int64_t(links_.size());
        if (link_count) links = links_.data();
        filter_parts_ = options.numbers("filter");
        if (!filter_parts_.empty() && int64_t(filter_parts_.size()) != 2 * groups * symbols * subcarriers)
            refuse("filter needs the size of the grid");
        if (!filter_parts_.empty()) filter = filter_parts_.data();
    }
    Scenario(const Scenario&) = delete;

    // Equal for two scenarios exactly when they are the same.
    std::vector<double> key() const {
        std::vector<double> key{subcarrier_spacing, max_doppler, symbol_interval, doppler_sidelobe_start};
        for (const int64_t value : {groups, symbols, subcarriers, fft_size, doppler_bins, cyclic_prefix, sidelobe_start,
                                    max_delay, subcarrier_index_groups, oversampling, in_step})
            key.push_back(double(value));
        for (const auto* values : {&times_, &doppler_weights_, &range_weights_, &link_table_, &filter_parts_}) {
            key.push_back(double(values->size()));
            key.insert(key.end(), values->begin(), values->end());
        }
        key.insert(key.end(), indices_.begin(), indices_.end());
        return key;
    }

private:
    const double* per_symbol(Options& options, const char* name, std::vector<double>& values) const {
        values = options.numbers(name);
        if (!values.empty() && int64_t(values.size()) != symbols)
            refuse(std::string(name) + " needs one entry for each symbol, which is a column of the grid");
        return values.empty() ? nullptr : values.data();
    }

    std::vector<int64_t> indices_;
    std::vector<double> times_, doppler_weights_, range_weights_, link_table_, filter_parts_;
    std::vector<gofdm::Link> links_;
};

// A user's loop repeats one scenario, so the last plan is cached. `clear` destroys it, and the library joins
// its threads as it is unloaded.
template <class T>
gofdm::Plan<T>& plan_for(const Scenario& s, int device, int threads) {
    static std::unique_ptr<gofdm::Plan<T>> plan;
    static std::vector<double> made_for;
    std::vector<double> key = s.key();
    key.insert(key.end(), {double(device), double(threads)});
    if (!plan || key != made_for) {
        plan.reset();
        plan = std::make_unique<gofdm::Plan<T>>(s, device, threads);
        made_for = key;
    }
    return *plan;
}

// All that a command reads from its options.
struct Request {
    Request(const std::string& command, const mxArray* grid, Options& options) : scenario(grid, options) {
        options.read("pulse_length", pulse_length), options.read("device", device), options.read("threads", threads);
        if (command != "loss") return;
        gofdm::Objective& o = objective;
        READ(o, apsl_weight), READ(o, papr_limit_db), READ(o, papr_penalty), READ(o, norm);
        const mxArray* given = options.field("sidelobe_mask_db");
        o.sloped_mask = given && mxIsChar(given);  // the only text that the package lets through is 'sloped'
        if (!o.sloped_mask) mask = options.numbers("sidelobe_mask_db");
        if (!mask.empty()) o.sidelobe_mask_db = mask.data(), o.sidelobe_mask_size = int64_t(mask.size());
    }

    Scenario scenario;
    int pulse_length = 0, device = GOFDM_CPU, threads = 0;
    gofdm::Objective objective;
    std::vector<double> mask;
};

mxArray* option_names(const std::string& command, const mxArray* any_array) {
    Options options;
    const Request request(command, any_array, options);
    mxArray* names = mxCreateCellMatrix(1, mwSize(options.names.size()));
    for (size_t i = 0; i < options.names.size(); ++i) mxSetCell(names, mwIndex(i), mxCreateString(options.names[i]));
    return names;
}

mxArray* struct_of(const gofdm::Metrics& m) {
    std::vector<const char*> names;
    std::vector<double> values;
#define WRITE(name) names.push_back(#name), values.push_back(m.name)
    WRITE(apsl_db), WRITE(cpsl_db), WRITE(papr_db), WRITE(frame_papr_db), WRITE(mainlobe_width), WRITE(window_loss_db);
    WRITE(aclr_db), WRITE(auto_isl_db), WRITE(cross_isl_db), WRITE(mainlobe_cells), WRITE(rms_bandwidth);
    mxArray* result = mxCreateStructMatrix(1, 1, int(names.size()), names.data());
    for (size_t i = 0; i < names.size(); ++i) mxSetFieldByNumber(result, 0, int(i), mxCreateDoubleScalar(values[i]));
    return result;
}

template <class T>
void run(const std::string& command, int inputs, const mxArray** in, int outputs, mxArray** out) {
    Options options(in[2]);
    const Request request(command, in[1], options);
    const Scenario& s = request.scenario;
    gofdm::Plan<T>& plan = plan_for<T>(s, request.device, request.threads);
    const auto grid = values_of<T>(in[1]);

    if (command == "evaluate") {
        gofdm::Metrics m = plan.evaluate(grid);
        if (request.pulse_length > 0) {  // the PAPR of a pulse code counts its chips alone
            const double silence_db = 10 * std::log10(double(s.fft_size) / request.pulse_length);
            m.papr_db = m.frame_papr_db = std::fmax(m.papr_db - silence_db, 0);
        }
        out[0] = struct_of(m);
    } else if (command == "links") {
        const auto levels = plan.link_levels(grid);
        auto* table = static_cast<double*>(mxGetData(out[0] = mxCreateDoubleMatrix(3, mwSize(levels.size()), mxREAL)));
        for (const gofdm_link_level& each : levels)
            *table++ = each.level_db, *table++ = each.delay, *table++ = each.shift;
    } else if (command == "modulate") {
        out[0] = array_of(plan.modulate(grid), s.cyclic_prefix + s.fft_size, s.symbols, s.groups);
    } else if (command == "ambiguity") {
        const auto pair = numbers_of(inputs > 3 ? in[3] : nullptr, "[p, q]");
        if (pair.size() != 2) refuse("the ambiguity function needs two groups");
        const auto af = plan.ambiguity(grid, whole(pair[0], "p") - 1, whole(pair[1], "q") - 1);
        out[0] = array_of(af, s.fft_size, int64_t(af.size()) / s.fft_size, 1);
    } else if (command == "loss") {
        std::vector<std::complex<T>> gradient;
        out[0] = mxCreateDoubleScalar(plan.loss_and_gradient(grid, gradient, request.objective));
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
        const bool named = inputs > 0 && mxGetString(in[0], command, sizeof command) == 0;
        if (named && inputs == 1) return void(out[0] = option_names(command, in[0]));
        if (!named || inputs < 3 || !mxIsStruct(in[2]) || mxIsEmpty(in[2]) ||
            !(mxIsDouble(in[1]) || mxIsSingle(in[1])) || mxIsSparse(in[1]) || mxGetNumberOfDimensions(in[1]) > 3) {
            refuse("the gateway takes a command, a full single or double grid, and a struct of options");
        }
        return (mxIsSingle(in[1]) ? run<float> : run<double>)(command, inputs, in, outputs, out);
    } catch (const gofdm::Error& error) {
        status = error.status();
        std::snprintf(message, sizeof message, "%s", error.what());
    } catch (const std::bad_alloc&) {
        status = GOFDM_OUT_OF_MEMORY;
        std::snprintf(message, sizeof message, "out of memory");
    }
    mexErrMsgIdAndTxt(identifiers[status], "%s", message);
}
