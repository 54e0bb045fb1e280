// The team and the back end of descent/passes.hpp, with one thread for each piece.
#include "cpu/descent_backend.hpp"

#include <map>

#include "cpu/rows.hpp"
#include "descent/rounds.hpp"

namespace gofdm::core::cpu {
namespace {

using descent::Rows, descent::Value;

constexpr Index min_values_per_thread = 32768;  // memory reads; with fewer, a thread costs more than it saves
constexpr Index dft_cost = 4;                   // per point, in memory reads

struct Team {
    const ArrayKernels& kernel;
    double* numbers;

    double* scratch() const { return numbers; }

    template <class Body>
    void each(Index count, Body body) const {
        for (Index i = 0; i < count; ++i) body(i);
    }

    template <class Body>
    void each(Index rows, Index columns, Body body) const {
        for (Index row = 0; row < rows; ++row) {
            for (Index column = 0; column < columns; ++column) body(row, column);
        }
    }

    template <class Term>
    double sum(Index count, const Term& term) const {
        double total = 0;
        for (Index i = 0; i < count; ++i) total += term(i);
        return total;
    }

    void dots(double* sums, Rows rows, unsigned used, const float* vector, Index n) const {
        const float* wanted[descent::max_rows];
        Index count = 0;
        for (Index r = 0; r < rows.count; ++r) {
            if (used >> r & 1) wanted[count++] = rows.values + r * rows.stride;
        }
        kernel.dots(wanted, count, vector, n, sums);
        for (Index r = rows.count; r-- > 0;) sums[r] = used >> r & 1 ? sums[--count] : 0;
    }

    void combine(float* out, const float* base, double scale, Rows rows, const double* weights, Index n) const {
        kernel.combine(base, float(scale), rows.values, rows.stride, weights, rows.count, out, n);
    }

    void phasors(Value* out, const float* angles, Index n) const { kernel.phasors(angles, &out->re, n); }
};

class Backend {
public:
    explicit Backend(Index threads) : kernel_(instruction_set().arrays), threads_(usable_threads(threads)) {}

    template <class T>
    struct Array : Buffer<T> {
        explicit Array(Index size) : Buffer<T>(size) {}
        explicit Array(const std::vector<T>& values) : Buffer<T>(Index(values.size())) {
            std::copy(values.begin(), values.end(), this->data());
        }
    };
    template <class T>
    using HostArray = Array<T>;

    class Dft {
    public:
        Dft(const Backend& backend, Index points, Index rows)
            : points_(points), rows_(rows), threads_(backend.threads_for(dft_cost * rows * points)), lone_work_(1) {}

        void operator()(Value* values, Index inputs, bool inverse) {
            if (2 * rows_ < lone_work_.lanes) {
                const auto [found, is_new] = lone_plans_.try_emplace(inputs);
                if (is_new) found->second = LoneTransform<float>::if_possible(inputs, points_, lone_work_.lanes);
                if (found->second) return row_by_row(*found->second, values, inverse);
            }
            const RowDft<float>& plan = plans_.try_emplace(inputs, inputs, points_, threads_).first->second;
            const auto rows = rows_of(values, points_);
            parallel_for(ceil_divide(rows_, plan.lanes()), threads_, [&](Index tile, Index slot) {
                plan(tile * plan.lanes(), std::min(rows_, (tile + 1) * plan.lanes()), rows, rows, points_, inverse,
                     slot);
            });
        }

    private:
        void row_by_row(const LoneTransform<float>& plan, Value* values, bool inverse) {
            if (plan.tile().work_size() > lone_size_)
                lone_work_.allocate(lone_size_ = plan.tile().work_size(), points_ / lone_work_.lanes);
            parallel_for(1, 1, [&](Index, Index) {
                for (Index row = 0; row < rows_; ++row)
                    lone_work_.kernel.dft_lone(plan.tables(), &values[row * points_].re, inverse,
                                               lone_work_.scratch(0));
            });
        }

        const Index points_, rows_, threads_;
        // A few rows would leave most of a tile idle, so each is split over the lanes.
        Workspace<float> lone_work_;
        Index lone_size_ = 0;
        std::map<Index, std::unique_ptr<LoneTransform<float>>> lone_plans_;
        std::map<Index, RowDft<float>> plans_;
    };

    bool enter(void*) const { return true; }

    template <class... Passes>
    void run(Index designs, Index values, const Passes&... passes) const {
        const Index threads = threads_for(designs * values);
        // If the designs divide evenly among the threads, each goes through all its passes while its memory is in the
        // cache.
        if (designs % threads == 0) {
            return parallel_for(designs, threads,
                                [&](Index design, Index) { (run_pieces(passes, design, 0, passes.pieces), ...); });
        }
        const auto run_pass = [&](const auto& pass) {
            parallel_for(designs * pass.pieces, threads, [&](Index task, Index) {
                run_pieces(pass, task / pass.pieces, task % pass.pieces, task % pass.pieces + 1);
            });
        };
        (run_pass(passes), ...);
    }

    template <class Body>
    void replay(int, const Body& body) const {
        body();
    }

    template <class T>
    void copy(T* to, const T* from, Index count) const {
        const Index threads = threads_for(count);
        parallel_for(threads, threads, [&](Index part, Index) {
            std::copy(from + count * part / threads, from + count * (part + 1) / threads, to + count * part / threads);
        });
    }
    template <class T>
    void send(T* to, const T* from, Index count) const {
        copy(to, from, count);
    }
    template <class T>
    void fill(T* to, int byte, Index count) const {
        std::memset(to, byte, count * sizeof(T));
    }
    void wait() const {}

private:
    Index threads_for(Index values) const { return std::min(threads_, 1 + values / min_values_per_thread); }

    template <class Pass>
    void run_pieces(const Pass& pass, Index design, Index first, Index last) const {
        double scratch[2 * descent::max_rows];
        for (Index piece = first; piece < last; ++piece) pass(design, piece, Team{kernel_, scratch});
    }

    const ArrayKernels& kernel_;
    const Index threads_;
};

}  // namespace

std::unique_ptr<descent::Descent> make_descent(const descent::ChainSpec& spec, const descent::Trace& trace,
                                               Index threads) {
    return std::make_unique<descent::Rounds<Backend>>(spec, trace, Backend(threads));
}

}  // namespace gofdm::core::cpu
