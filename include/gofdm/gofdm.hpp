// gofdm for C++17: the C API with ownership, checked sizes and exceptions. See gofdm.h for each field and figure.
#ifndef GOFDM_HPP
#define GOFDM_HPP

#include <gofdm/gofdm.h>

#include <complex>
#include <memory>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <vector>

namespace gofdm {

class Error : public std::runtime_error {
public:
    Error(gofdm_status status, const std::string& message) : std::runtime_error(message), status_(status) {}
    gofdm_status status() const noexcept { return status_; }

private:
    gofdm_status status_;
};

namespace detail {

inline void check(gofdm_status status) {
    if (status != GOFDM_OK) throw Error(status, gofdm_last_error());
}

template <class Struct, gofdm_status (*Init)(Struct*, size_t)>
struct WithDefaults : Struct {
    WithDefaults() { check(Init(this, sizeof(Struct))); }
};

}  // namespace detail

using Link = gofdm_link;
using Scenario = detail::WithDefaults<gofdm_scenario, gofdm_scenario_init>;
using Objective = detail::WithDefaults<gofdm_objective, gofdm_objective_init>;
using Metrics = detail::WithDefaults<gofdm_metrics, gofdm_metrics_init>;

template <class Real = double>
class Plan {
    static_assert(std::is_same_v<Real, float> || std::is_same_v<Real, double>, "a plan is float or double");

public:
    using Array = std::vector<std::complex<Real>>;

    explicit Plan(const Scenario& scenario, int device = GOFDM_CPU, int threads = 0) : sizes_(scenario) {
        detail::WithDefaults<gofdm_plan_options, gofdm_plan_options_init> options;
        options.precision = 8 * sizeof(Real);
        options.device = device;
        options.threads = threads;
        gofdm_plan* plan = nullptr;
        if (sizes_.doppler_bins == 0) detail::check(gofdm_default_doppler_bins(&scenario, &sizes_.doppler_bins));
        detail::check(gofdm_plan_create(&sizes_, &options, &plan));
        plan_.reset(plan);
    }

    Metrics evaluate(const Array& grid) {
        Metrics metrics;
        detail::check(gofdm_evaluate(get(), checked(grid), &metrics));
        return metrics;
    }

    std::vector<gofdm_link_level> link_levels(const Array& grid) {
        std::vector<gofdm_link_level> levels(size_t(sizes_.link_count));
        detail::check(gofdm_link_levels(get(), checked(grid), levels.data()));
        return levels;
    }

    Array ambiguity(const Array& grid, int64_t p, int64_t q) {
        Array result(size_t(sizes_.doppler_bins * sizes_.fft_size));
        detail::check(gofdm_ambiguity(get(), checked(grid), p, q, result.data()));
        return result;
    }

    // Resizes `gradient`, which a loop can pass again so that nothing is allocated.
    double loss_and_gradient(const Array& grid, Array& gradient, const Objective& objective = {}) {
        double loss = 0;
        gradient.resize(grid.size());
        detail::check(gofdm_loss_and_gradient(get(), checked(grid), &objective, &loss, gradient.data()));
        return loss;
    }

    Array modulate(const Array& grid) {
        Array samples(size_t(sizes_.groups * sizes_.symbols * (sizes_.cyclic_prefix + sizes_.fft_size)));
        detail::check(gofdm_modulate(get(), checked(grid), samples.data()));
        return samples;
    }

    // For the C calls that take streams and device memory.
    gofdm_plan* get() const noexcept { return plan_.get(); }

private:
    const void* checked(const Array& grid) const {
        const auto wanted = size_t(sizes_.groups * sizes_.symbols * sizes_.subcarriers);
        if (grid.size() == wanted) return grid.data();
        throw Error(GOFDM_INVALID_ARGUMENT, "grid has " + std::to_string(grid.size()) + " values but needs " +
                                                std::to_string(wanted) + ": groups * symbols * subcarriers");
    }

    Scenario sizes_;
    std::unique_ptr<gofdm_plan, void (*)(gofdm_plan*)> plan_{nullptr, gofdm_plan_destroy};
};

}  // namespace gofdm

#endif
