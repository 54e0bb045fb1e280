// Bindings for the levels of asynchronous links, and for the adjacent-channel leakage.
#include "bindings/common.hpp"
#include "channel/leakage.hpp"
#include "filters.hpp"
#include "library/backends.hpp"
#include "links.hpp"
#include "plan.hpp"

namespace gofdm::core::bindings {
namespace {

using Grid = In<std::complex<double>>;

// Checks a (groups, K, M) grid whose last groups may be existing ones, and returns the total number of groups.
Index checked_groups(const Scenario& s, const Grid& grid) {
    require(grid.ndim() == 3 && grid.shape(0) >= s.groups && grid.shape(1) == s.symbols &&
                grid.shape(2) == s.subcarriers && (s.index_groups == 1 || s.index_groups >= grid.shape(0)),
            "the grid does not have the scenario's shape");
    Scenario all = s;
    all.groups = grid.shape(0);
    validate_grid(grid.data(), Precision::float64, all);
    return all.groups;
}

Out<double> link_peaks(const Scenario& s, const Grid& grid, const std::vector<Link>& links, std::vector<Index> classes,
                       channel::Depth depth, Index threads, int device, const py::object& watch) {
    const Index groups = checked_groups(s, grid);
    require(classes.size() == links.size(), "each link needs a class");
    for (const Link& link : links) require(std::max(link.transmitter, link.receiver) < groups, "a link names no group");
    channel::LinkSearch search{std::move(classes), depth, threads};
    if (!watch.is_none()) {
        search.watch = [&](Index done, Index asked) {
            const py::gil_scoped_acquire held;
            watch(done, asked);
        };
    }
    std::vector<channel::Peak> peaks;
    {
        const LongCall call;
        peaks = channel::link_peaks(s, grid.data(), groups, links, on_device(search, device));
    }
    Out<double> table({Index(links.size()), Index{3}});
    double* row = table.mutable_data();
    for (const channel::Peak& p : peaks)
        *row++ = decibels(p.power), *row++ = p.delay / sample_rate(s), *row++ = p.shift;
    return table;
}

py::tuple leakage_tables(const Scenario& s, bool longer, Index written) {
    const channel::Leakage leakage(s, longer, written);
    const auto array = [](const auto& values) { return py::array(py::ssize_t(values.size()), values.data()); };
    py::list sides;
    for (const channel::LeakageRegion& r : leakage.adjacent)
        sides.append(py::make_tuple(array(r.kernels), array(r.plain), array(r.mixed)));
    return py::make_tuple(array(leakage.end_phases), array(leakage.start_phases), sides);
}

}  // namespace

void bind_channel(py::module_& m) {
    py::class_<Link>(m, "Link")
        .def(py::init<Index, Index, double, double, double, double, double>())
        .def_readonly("receiver", &Link::receiver);
    py::enum_<channel::Depth>(m, "Depth")
        .value("glance", channel::Depth::glance)
        .value("stage", channel::Depth::stage)
        .value("coarse", channel::Depth::coarse)
        .value("thorough", channel::Depth::thorough);
    m.def("typical_levels_db", &typical_levels_db);
    m.def("completed_links", &completed_links);
    m.def("link_peaks", link_peaks);
    m.def("with_filters", [](const Scenario& s, const Grid& grid, const Grid& filters) {
        checked_groups(s, grid);
        require(filters.size() == grid_size(s), "the filters do not have the scenario's shape");
        return with_filters(s, grid.data(), filters.data());
    });
    m.def("longer_prefixes", &channel::longer_prefixes);
    m.def("channel_spacing", &channel::channel_spacing);
    m.def("leakage_tables", leakage_tables);
    m.def("aclr_db", [](const Scenario& s, const Grid& grid, Index threads, const std::vector<double>& longer) {
        checked_groups(s, grid);
        const LongCall call;
        return channel::aclr_db(s, grid.data(), threads, longer);
    });
}

}  // namespace gofdm::core::bindings
