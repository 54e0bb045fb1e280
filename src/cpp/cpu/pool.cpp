#include "cpu/pool.hpp"

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

#include "interrupt.hpp"
#include "platform.hpp"

namespace gofdm::core::cpu {
namespace {

// Flushes subnormal numbers to zero within a scope, and restores the thread's mode afterwards. High powers underflow
// often, and subnormal arithmetic is slow.
class FlushSubnormals {
public:
    FlushSubnormals() { write(saved_ | flush_bits); }
    ~FlushSubnormals() { write(saved_); }

private:
#if defined(__x86_64__)
    static constexpr std::uint64_t flush_bits = 0x8040;
    static std::uint64_t read() { return _mm_getcsr(); }
    static void write(std::uint64_t mode) { _mm_setcsr(static_cast<unsigned>(mode)); }
#elif defined(__aarch64__)
    static constexpr std::uint64_t flush_bits = 1 << 24;
    static std::uint64_t read() {
        std::uint64_t mode;
        asm volatile("mrs %0, fpcr" : "=r"(mode));
        return mode;
    }
    static void write(std::uint64_t mode) { asm volatile("msr fpcr, %0" : : "r"(mode)); }
#else
    static constexpr std::uint64_t flush_bits = 0;
    static std::uint64_t read() { return 0; }
    static void write(std::uint64_t) {}
#endif
    const std::uint64_t saved_ = read();
};

using platform::allowed_cores;

// Work stealing. Each thread starts on its own range of tasks, so the data that it wrote in the previous step is still
// in its cache.
class Job {
public:
    Job(Index tasks, Index longest_run, Index max_threads, RunFunction function, const void* context)
        : threads(std::max<Index>(1, std::min(max_threads, tasks))),
          longest_run_(longest_run),
          share_count_(std::min(threads, max_shares)),
          function_(function),
          context_(context) {
        for (Index i = 0; i < share_count_; ++i) {
            shares_[i].next.store(tasks * i / share_count_, std::memory_order_relaxed);
            shares_[i].end = tasks * (i + 1) / share_count_;
        }
    }

    // Works through the shares from `home` on, in runs that shrink toward a share's end so that all finish together.
    template <class Between>
    void work(Index slot, Index home, const Between& between_runs) {
        for (Index i = 0; i < share_count_ && !closed.load(std::memory_order_relaxed);) {
            Share& share = shares_[(home + i) % share_count_];
            const Index left = share.end - share.next.load(std::memory_order_relaxed);
            const Index count = std::clamp<Index>(left / 4, 1, longest_run_);
            const Index first = left > 0 ? share.next.fetch_add(count, std::memory_order_relaxed) : share.end;
            if (first >= share.end) {
                ++i;
                continue;
            }
            {
                const FlushSubnormals mode;
                function_(context_, first, std::min(first + count, share.end), slot);
            }
            between_runs();
        }
        closed.store(true, std::memory_order_relaxed);
    }

    const Index threads;
    Index slots_taken = 1;
    std::atomic<Index> helping{0};
    std::atomic<bool> closed{false};  // no task is left to take, or the caller has given up

private:
    static constexpr Index max_shares = 64;
    struct alignas(128) Share {
        std::atomic<Index> next;
        Index end;
    };

    const Index longest_run_, share_count_;
    const RunFunction function_;
    const void* const context_;
    Share shares_[max_shares];
};

class Pool {
public:
    void offer(Job& job) {
        {
            const std::lock_guard lock(mutex_);
            // Callers on several threads each get their helpers, as far as there are cores.
            Index wanted = job.threads - 1;
            for (const Job* other : jobs_) wanted += other->threads - 1;
            if (wanted > Index(helpers_.size())) wanted = std::min(wanted, std::max(job.threads, allowed_cores()) - 1);
            try {
                while (!stopping_ && Index(helpers_.size()) < wanted) {
                    helpers_.emplace_back([this, home = Index(helpers_.size()) + 1] { help(home); });
                }
            } catch (const std::system_error&) {
                // The system has no more threads to give: those that exist do the work.
            }
            jobs_.push_back(&job);
            ++offers_;
        }
        wake_.notify_all();
    }

    void withdraw(Job& job) {
        job.closed.store(true, std::memory_order_relaxed);
        {
            const std::lock_guard lock(mutex_);
            jobs_.erase(std::find(jobs_.begin(), jobs_.end(), &job));
        }
        while (job.helping.load(std::memory_order_acquire) > 0) std::this_thread::yield();
    }

    void stop() {
        std::unique_lock lock(mutex_);
        if (stopping_) return;
        stopping_ = true;
        ++offers_;
        std::vector<std::thread> helpers;
        helpers.swap(helpers_);
        lock.unlock();
        wake_.notify_all();
        for (std::thread& helper : helpers) helper.join();
        lock.lock();
        stopping_ = false;
    }

private:
    void help(Index home) {
        platform::block_signals();
        std::unique_lock lock(mutex_);
        while (!stopping_) {
            const auto open = std::find_if(jobs_.begin(), jobs_.end(), [](const Job* job) {
                return job->slots_taken < job->threads && !job->closed.load(std::memory_order_relaxed);
            });
            if (open == jobs_.end()) {
                await_offer(lock);
                continue;
            }
            Job& job = **open;
            const Index slot = job.slots_taken++;
            ++job.helping;
            lock.unlock();
            job.work(slot, home, [] {});
            job.helping.fetch_sub(1, std::memory_order_release);
            lock.lock();
        }
    }

    // An optimiser's next evaluation comes within a millisecond, and waking a sleeping core would take a tenth of it.
    void await_offer(std::unique_lock<std::mutex>& lock) {
        const unsigned seen = offers_;
        lock.unlock();
        const auto deadline = std::chrono::steady_clock::now() + std::chrono::milliseconds(1);
        while (offers_ == seen && std::chrono::steady_clock::now() < deadline) std::this_thread::yield();
        lock.lock();
        wake_.wait(lock, [&] { return offers_ != seen; });
    }

    std::mutex mutex_;
    std::condition_variable wake_;
    std::vector<Job*> jobs_;
    std::vector<std::thread> helpers_;
    std::atomic<unsigned> offers_{0};
    bool stopping_ = false;
};

// The pool is never destroyed, since other threads may still compute while the process exits. A forked child has none
// of its parent's threads, and perhaps a locked mutex, so it builds a new pool over the old one.
alignas(Pool) unsigned char storage[sizeof(Pool)];

Pool& pool() { return *std::launder(reinterpret_cast<Pool*>(storage)); }

const struct Lifetime {
    Lifetime() {
        new (storage) Pool;
        platform::after_fork([] { new (storage) Pool; });
    }
    ~Lifetime() {
        if (joins) stop_threads();
    }
    const bool joins = platform::may_join_threads_at_unload();
} lifetime;

}  // namespace

Index usable_threads(Index requested) {
    // GOFDM_OVERSUBSCRIBE lets a small machine test how the work divides over many threads.
    if (requested > 0 && !platform::environment("GOFDM_OVERSUBSCRIBE").empty()) return std::min<Index>(requested, 1024);
    return requested > 0 ? std::min(requested, allowed_cores()) : allowed_cores();
}

void run_tasks(Index tasks, Index longest_run, Index threads, RunFunction function, const void* context) {
    Job job(tasks, longest_run, threads, function, context);
    struct Offer {
        Job& job;
        explicit Offer(Job& offered) : job(offered) {
            if (job.threads > 1) pool().offer(job);
        }
        ~Offer() {
            if (job.threads > 1) pool().withdraw(job);
        }
    } const offer(job);
    job.work(0, 0, poll_interrupt);
}

void stop_threads() { pool().stop(); }

}  // namespace gofdm::core::cpu
