#include "library/design_file.hpp"

#include <algorithm>
#include <fstream>
#include <map>

#include "default_grids.hpp"
#include "error.hpp"
#include "filters.hpp"
#include "memory.hpp"
#include "plan.hpp"
#include "radar/echoes.hpp"

namespace gofdm::core {
namespace {

constexpr int design_version = 4;
constexpr std::size_t link_width = 7;  // the two groups, the two ends of the delay and of the shift, and the gain

// After the first line, each line has a name, a count and that many numbers.
class Fields {
public:
    explicit Fields(const std::string& path) : path_(path) {
        std::ifstream file(path);
        require(bool(file), "cannot open ", path);
        file.imbue(std::locale::classic());
        std::string name;
        int version = 0;
        require(file >> name >> version && name == "gofdm-design", path,
                " is not a file from `gofdm export -o NAME.gofdm`");
        require(version <= design_version, path, " has format version ", version, ", and this library reads up to ",
                design_version, "; use a later release");
        for (Index count = 0; file >> name && name != "end" && file >> count;) {
            std::vector<double>& values = fields_[name];
            for (double value; Index(values.size()) < count && file >> value;) values.push_back(value);
        }
        require(file && name == "end", path, " is truncated or damaged near its ", name);
        for (const char* needed : {"groups", "symbols", "subcarriers", "fft_size", "subcarrier_spacing", "max_doppler",
                                   "doppler_bins", "cyclic_prefix", "subcarrier_indices", "subcarrier_index_rows",
                                   "subcarrier_index_groups", "symbol_prefixes", "symbol_phases", "frame_lead", "grid"})
            require(!fields_[needed].empty(), path, " is damaged: it lacks its ", needed);
        require(!fields_.count("links") || fields_["links"].size() % link_width == 0, path,
                " is damaged: its links do not have ", link_width, " numbers each");
    }

    std::optional<std::vector<double>> numbers(const char* name) const {
        const auto found = fields_.find(name);
        return found == fields_.end() ? std::nullopt : std::optional(found->second);
    }

    std::optional<std::vector<Index>> integers(const char* name) const {
        const auto values = numbers(name);
        if (!values) return std::nullopt;
        std::vector<Index> whole;
        for (const double value : *values) whole.push_back(integer(value, name));
        return whole;
    }

    std::vector<std::complex<double>> complexes(const char* name) const {
        const std::vector<double> parts = numbers(name).value_or(std::vector<double>{});
        std::vector<std::complex<double>> values;
        for (std::size_t i = 1; i < parts.size(); i += 2) values.emplace_back(parts[i - 1], parts[i]);
        return values;
    }

    // Texts are stored as their bytes, with a zero after each text.
    std::vector<std::string> texts(const char* name) const {
        std::vector<std::string> found(1);
        for (const Index byte : integers(name).value_or(std::vector<Index>{})) {
            require(byte >= 0 && byte < 256, path_, ": ", name, " must hold bytes, not ", byte);
            byte ? found.back().push_back(char(byte)) : void(found.emplace_back());
        }
        found.pop_back();
        return found;
    }

    // These leave `target` alone if the file does not have the name.
    template <class Target>
    void number(const char* name, Target& target) const {
        if (const auto values = numbers(name); values && !values->empty()) target = values->front();
    }
    template <class Target>
    void whole(const char* name, Target& target) const {
        if (const auto values = integers(name); values && !values->empty()) target = values->front();
    }

    Index integer(double value, const char* name) const {
        require(std::abs(value) < 1e15 && value == std::round(value), path_, ": ", name,
                " must hold whole numbers, not ", value);
        return Index(value);
    }

private:
    const std::string path_;
    std::map<std::string, std::vector<double>> fields_;
};

Scenario scenario_of(const Fields& f) {
    Scenario s;
    f.whole("groups", s.groups), f.whole("symbols", s.symbols), f.whole("subcarriers", s.subcarriers),
        f.whole("fft_size", s.fft_size);
    f.whole("doppler_bins", s.doppler_bins), f.whole("cyclic_prefix", s.cyclic_prefix),
        f.whole("sidelobe_start", s.sidelobe_start), f.whole("max_delay", s.max_delay);
    f.whole("subcarrier_index_rows", s.index_rows), f.whole("subcarrier_index_groups", s.index_groups);
    f.number("subcarrier_spacing", s.subcarrier_spacing), f.number("max_doppler", s.max_doppler);
    f.number("symbol_interval", s.symbol_interval), f.number("doppler_sidelobe_start", s.doppler_sidelobe_start);
    s.subcarrier_indices = f.integers("subcarrier_indices"), s.symbol_times = f.numbers("symbol_times");
    s.range_window = f.numbers("range_window"), s.doppler_window = f.numbers("doppler_window");
    if (const auto numbers = f.numbers("links")) {
        s.links.emplace();
        for (std::size_t i = link_width; i <= numbers->size(); i += link_width) {
            const double* v = numbers->data() + i - link_width;
            s.links->push_back({f.integer(v[0], "links"), f.integer(v[1], "links"), v[2], v[3], v[4], v[5], v[6]});
        }
    }
    return s;
}

}  // namespace

void SentDesign::complete() {
    validate(scenario);
    if (oversampling != 0) oversampled(scenario, oversampling);  // which checks its range
    const Index symbols = scenario.symbols;
    require(scenario.index_groups == 1 || scenario.index_groups == scenario.groups,
            "subcarrier_index_groups must be 1 or groups");
    require(double(grid.size()) == double(scenario.groups) * double(symbols) * double(scenario.subcarriers),
            "the grid has ", grid.size(), " values, which is not groups * symbols * subcarriers");
    validate_grid(grid.data(), Precision::float64, scenario);
    require(filter.empty() || filter.size() == grid.size(), "the filter has ", filter.size(),
            " values, but the grid has ", grid.size());
    if (!filter.empty()) filter = with_filters(scenario, grid.data(), filter.data()).filters;
    if (phases.empty()) phases.assign(symbols, 1);
    if (prefixes.empty()) prefixes.assign(symbols, scenario.cyclic_prefix);
    require(Index(phases.size()) == symbols && Index(prefixes.size()) == symbols,
            "each symbol needs one phase and one prefix");
    for (const Index prefix : prefixes)
        require(prefix >= scenario.cyclic_prefix && prefix <= 2 * scenario.fft_size, "a symbol's prefix is ", prefix,
                " samples, which is out of range");
    require(lead >= 0, "the frame's lead must be 0 or more");
    length = std::max(length, lead + radar::frame_extent(transmission(0).scenario));
    require_memory(sizeof(std::complex<double>) * double(length), "a frame of this frame_length");
}

Index SentDesign::group_of(const std::string& text) const {
    if (const auto found = std::find(names.begin(), names.end(), text); found != names.end())
        return found - names.begin();
    const auto is_numeral = [](const std::string& word) {
        constexpr std::size_t most_digits = 18;  // which fit in 64 bits
        return !word.empty() && word.size() <= most_digits && word.find_first_not_of("0123456789") == word.npos;
    };
    if (is_numeral(text) && std::none_of(names.begin(), names.end(), is_numeral) && std::stoll(text) < scenario.groups)
        return std::stoll(text);
    require(!names.empty(), "the design has no stations' names, so group must be from 0 to ", scenario.groups - 1,
            ", not '", text, "'");
    std::string listed;
    for (const std::string& name : names) listed += (listed.empty() ? "" : ", ") + name;
    fail(Fault::invalid_argument, "the design has no station '" + text + "'. Its stations are " + listed);
}

radar::Transmission SentDesign::transmission(Index group) const {
    require(group >= 0 && group < scenario.groups, "group must be from 0 to ", scenario.groups - 1, ", not ", group);
    radar::Transmission sent{scenario, {}, {}, length, undo_shift, scenario.links.has_value()};
    const Band band(scenario);
    const Weights weights(scenario);
    Scenario& s = sent.scenario;
    s.groups = s.index_groups = 1, s.index_rows = s.symbols, s.symbol_prefixes = prefixes;
    s.links.reset(), s.range_window.reset(), s.subcarrier_indices.emplace();
    for (Index k = 0; k < s.symbols; ++k) {
        for (Index m = 0; m < s.subcarriers; ++m) {
            const Index at = (group * s.symbols + k) * s.subcarriers + m;
            sent.grid.push_back(grid[at] * phases[k]);
            if (!filter.empty()) sent.filter.push_back(filter[at] * phases[k]);
            sent.weights.push_back(weights(k, band.position(group, k, m)));
            s.subcarrier_indices->push_back(band.lowest(s.fft_size) + band.position(group, k, m));
        }
    }
    return sent;
}

void SentDesign::write_frame(Index group, std::complex<float>* samples) const {
    const radar::Transmission sent = transmission(group);
    const Scenario& s = sent.scenario;
    const Index size = s.fft_size;
    const cpu::RowDft<double> modulator(size, size, 1);
    std::vector<std::complex<double>> frame(length), body(size);
    const auto row = cpu::rows_of(body.data(), size);
    double energy = 0, count = 0, largest = 0;
    for (const auto value : sent.grid) largest = std::max(largest, std::abs(value));
    for (Index k = 0; k < s.symbols; ++k) {
        const double start = radar::body_start(s, k), first = std::ceil(start);
        std::fill(body.begin(), body.end(), 0.0);
        for (Index i = k * s.subcarriers; i < (k + 1) * s.subcarriers; ++i) {
            const Index bin = (*s.subcarrier_indices)[i];
            body[wrap(bin, size)] = sent.grid[i] / largest * rotation((first - start) * double(bin) / double(size));
        }
        modulator(0, 1, row, row, size, true, 0);
        for (Index i = std::max(-prefixes[k], -Index(first)); i < size; ++i, ++count)
            energy += std::norm(frame[lead + Index(first) + i] = body[wrap(i, size)]);
    }
    for (Index i = 0; i < length; ++i) samples[i] = std::complex<float>(frame[i] / std::sqrt(energy / count));
}

SentDesign load_design(const std::string& path) {
    const Fields fields(path);
    SentDesign design{scenario_of(fields), fields.complexes("grid"), fields.complexes("symbol_phases"),
                      fields.integers("symbol_prefixes").value_or(std::vector<Index>{})};
    Index undo = 0;
    fields.whole("frame_lead", design.lead), fields.whole("frame_length", design.length),
        fields.whole("undo_shift", undo);
    design.undo_shift = undo != 0;
    fields.whole("oversampling", design.oversampling), fields.whole("in_step", design.in_step);
    fields.number("carrier_frequency", design.carrier_frequency);
    design.filter = fields.complexes("filter");
    design.names = fields.texts("station_names");
    require(design.names.empty() || Index(design.names.size()) == design.scenario.groups, path, " is damaged: it has ",
            design.names.size(), " station_names for ", design.scenario.groups, " groups");
    try {
        design.complete();
    } catch (const Error& error) {
        fail(error.fault(), path, " is damaged: ", error.what());
    }
    return design;
}

}  // namespace gofdm::core
