// `Descent` on a back end. On a GPU a step is three graphs, and a round waits once, for its results.
#pragma once

#include "descent/chain.hpp"
#include "error.hpp"
#include "interrupt.hpp"

namespace gofdm::core::descent {

// Copies the first `count` values of each design's `stride`.
struct TakeFirst : Extent {
    const Value* from;
    Value* to;
    Index stride, count;

    template <class Team>
    GOFDM_TEAMWORK void operator()(Index design, Index piece, const Team& team) const {
        const Index first = piece * width;
        team.each(
            count - first < width ? count - first : width,
            [in = from + design * stride + first, out = to + design * count + first](Index i) { out[i] = in[i]; });
    }
};

template <class Backend>
class Rounds final : public Descent {
public:
    Rounds(const ChainSpec& spec, const Trace& trace, Backend backend)
        : backend_(std::move(backend)),
          spec_(spec),
          trace_(trace),
          sizes_(spec.designs, spec.groups, spec.group_size(), spec.size()),
          designs_(spec.designs),
          sampled_(spec.sample_size() * spec.group_pilots()),
          chain_(backend_, spec_, trace) {}

    void forward(const float* x, void* stream) override {
        [[maybe_unused]] const auto scope = backend_.enter(stream);
        go_to(x);
    }

    void adjoint(const Gradients& gradients, float* result, void* stream) override {
        [[maybe_unused]] const auto scope = backend_.enter(stream);
        chain_.adjoint(gradients, result);
    }

    void run(const Round& round, void* stream) override {
        require(round.steps > 0 && round.steps <= max_steps, "a round has 1 to ", max_steps, " steps");
        require(round.slots > 0 && round.slots <= lbfgs::max_slots && round.preconditioner.rank <= lbfgs::max_rank,
                "the memory or the preconditioner of L-BFGS is too large");
        [[maybe_unused]] const auto scope = backend_.enter(stream);
        begin(round);
        for (Index i = 0; i < round.steps; ++i) step(round, stream), poll_interrupt();
        fetch(round);
    }

    void precondition(const float* moments, Index symbols, float* basis, double* inverse, void* stream) override {
        [[maybe_unused]] const auto scope = backend_.enter(stream);
        constexpr Index rank = lbfgs::max_rank;
        const Index m = spec_.frequency.outputs, n = sizes_.group_size, groups = spec_.groups;
        backend_.send(moments_.data(), moments, designs_ * rank * symbols * m);
        backend_.replay(symbols == 1 ? measure_alike : measure_apart, [&] {
            for (Index r = 0; r < rank; ++r) {
                chain_.by_groups({trace_.grid, nullptr, nullptr, nullptr},
                                 {moments_.data() + r * symbols * m, rank * symbols * m, symbols == 1 ? 0 : m},
                                 {basis_.data() + r * n, groups * rank * n, rank * n});
            }
            backend_.run(designs_, rank * groups * n, lbfgs::Invert{{groups, n}, basis_.data(), inverse_.data()});
        });
        backend_.copy(basis, basis_.data(), designs_ * groups * rank * n);
        backend_.copy(inverse, inverse_.data(), designs_ * groups * rank * rank);
    }

private:
    enum Key { forward_alone, propose, conclude, measure_alike, measure_apart };

    template <lbfgs::Part... parts>
    void run_parts(Index slots) {
        backend_.run(designs_, slots * sizes_.size, lbfgs::Pass<parts>(sizes_, steps_.data())...);
    }

    void go_to(const float* x) {
        backend_.copy(trace_.parameters, x, designs_ * sizes_.size);
        backend_.replay(forward_alone, [&] { chain_.forward(); });
    }

    // The steps change `after` in place, so that `before` stays valid if they are interrupted.
    void begin(const Round& round) {
        const lbfgs::State &from = round.before, &to = round.after;
        const Index n = sizes_.size, slots = round.slots;
        const auto carry = [&](auto* target, const auto* source, Index each) {
            round.first_number < 0 ? backend_.fill(target, 0, designs_ * each)
                                   : backend_.copy(target, source, designs_ * each);
        };
        backend_.copy(to.x, from.x, designs_ * n);
        carry(to.gradient, from.gradient, n), carry(to.reports, from.reports, 1);
        carry(to.moves, from.moves, slots * n), carry(to.changes, from.changes, slots * n);
        carry(to.slopes, from.slopes, slots), carry(to.curvatures, from.curvatures, slots);
        carry(to.inverse, from.inverse, slots * slots), carry(to.scale, from.scale, 1),
            carry(to.length, from.length, 1);

        taken_on_host_.assign(designs_, -1);
        for (const auto& [plan, settings] : round.plans) {
            for (Index i = 0; i < designs_; ++i) taken_on_host_[i] = settings[i].active != 0 ? 0 : taken_on_host_[i];
        }
        backend_.send(taken_.data(), taken_on_host_.data(), designs_);
        if (std::count(taken_on_host_.begin(), taken_on_host_.end(), -1) > 0) {
            // The chain and the extra terms process every design, so inactive designs need valid values too.
            backend_.copy(trace_.parameters, from.x, designs_ * n);
            backend_.fill(trace_.by_grid, 0, designs_ * spec_.groups * spec_.group_pilots());
            backend_.fill(trace_.reports, 0, designs_);
            backend_.fill(history_.data(), bytes_of_nan, designs_ * round.steps);
        }
        const lbfgs::Steps steps{sizes_,
                                 slots,
                                 round.first_number,
                                 to,
                                 round.preconditioner,
                                 trace_.parameters,
                                 gradient_.data(),
                                 trace_.reports,
                                 sums_.data(),
                                 taken_.data(),
                                 history_.data()};
        backend_.send(steps_.data(), &steps, 1);
    }

    void step(const Round& round, void* stream) {
        using lbfgs::Part;
        backend_.replay(propose, [&] {
            run_parts<Part::subtract, Part::precondition, Part::move>(round.slots);
            chain_.forward();
        });
        for (const auto& [plan, settings] : round.plans)
            plan->evaluate({designs_, trace_.grid, settings, trace_.by_grid, trace_.reports, true}, *round.shared,
                           stream);
        const auto go_back = [&](const Gradients& gradients) {
            chain_.adjoint(gradients, gradient_.data());
            run_parts<Part::line_search, Part::update_memory>(round.slots);
        };
        if (round.more_terms) return go_back(round.more_terms());  // not replayed, since its arrays are new each time
        backend_.replay(conclude, [&] { go_back({trace_.by_grid, nullptr, nullptr, nullptr}); });
    }

    void fetch(const Round& round) {
        backend_.copy(host_history_.data(), history_.data(), designs_ * round.steps);
        backend_.copy(host_lengths_.data(), round.after.length, designs_);
        if (round.sample) {
            go_to(round.after.x);
            backend_.run(designs_, sampled_,
                         TakeFirst{{(sampled_ + piece_values - 1) / piece_values, std::min(sampled_, piece_values)},
                                   trace_.grid,
                                   sample_.data(),
                                   spec_.groups * spec_.group_pilots(),
                                   sampled_});
            backend_.copy(host_sample_.data(), sample_.data(), designs_ * sampled_);
        }
        backend_.wait();
        std::copy_n(host_history_.data(), designs_ * round.steps, round.history);
        std::copy_n(host_lengths_.data(), designs_, round.lengths);
        if (round.sample) std::copy_n(host_sample_.data(), designs_ * sampled_, round.sample);
    }

    static constexpr int bytes_of_nan = 0xff;

    template <class T>
    using Array = typename Backend::template Array<T>;
    template <class T>
    using HostArray = typename Backend::template HostArray<T>;

    Backend backend_;
    const ChainSpec spec_;
    const Trace trace_;
    const lbfgs::Sizes sizes_;
    const Index designs_, sampled_;
    Chain<Backend> chain_;
    const Array<lbfgs::Steps> steps_{1};
    const Array<float> gradient_{designs_ * sizes_.size};
    const Array<lbfgs::Sums> sums_{designs_ * sizes_.pieces};
    const Array<Index> taken_{designs_};
    const Array<Levels> history_{designs_ * max_steps};
    const Array<Value> sample_{designs_ * sampled_};
    const Array<float> moments_{designs_ * lbfgs::max_rank * spec_.group_pilots()};
    const Array<float> basis_{designs_ * spec_.groups * lbfgs::max_rank * sizes_.group_size};
    const Array<double> inverse_{designs_ * spec_.groups * lbfgs::max_rank * lbfgs::max_rank};
    const HostArray<Levels> host_history_{designs_ * max_steps};
    const HostArray<double> host_lengths_{designs_};
    const HostArray<Value> host_sample_{designs_ * sampled_};
    std::vector<Index> taken_on_host_;
};

}  // namespace gofdm::core::descent
