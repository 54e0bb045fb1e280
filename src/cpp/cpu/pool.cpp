#include "cpu/pool.hpp"

#include <pthread.h>
#include <sched.h>
#include <signal.h>

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <cstdlib>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

#include "interrupt.hpp"

namespace gofdm::core::cpu {
namespace {

// High powers underflow all the time, and subnormal results are slow. The thread's own mode comes back afterwards.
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

struct Job {
    Index tasks, threads;
    TaskFunction function;
    const void* context;
    std::atomic<Index> next{0};
    std::atomic<Index> helping{0};
    Index slots_taken = 1;

    // Takes a run of tasks that shrinks toward the end: neighbours share data, and all threads finish together.
    bool work(Index slot) {
        const Index count = std::clamp<Index>((tasks - next.load(std::memory_order_relaxed)) / (4 * threads), 1, 16);
        const Index first = next.fetch_add(count, std::memory_order_relaxed);
        if (first >= tasks) return false;
        const FlushSubnormals mode;
        for (Index task = first; task < std::min(first + count, tasks); ++task) function(context, task, slot);
        return true;
    }
};

class Pool {
public:
    void offer(Job& job) {
        {
            const std::lock_guard lock(mutex_);
            try {
                while (!stopping_ && Index(helpers_.size()) < job.threads - 1)
                    helpers_.emplace_back([this] { help(); });
            } catch (const std::system_error&) {
                // The system has no more threads to give: those that exist do the work.
            }
            jobs_.push_back(&job);
            ++offers_;
        }
        wake_.notify_all();
    }

    void withdraw(Job& job) {
        job.next.store(job.tasks, std::memory_order_relaxed);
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
    void help() {
        sigset_t signals;
        sigfillset(&signals);
        pthread_sigmask(SIG_BLOCK, &signals, nullptr);
        std::unique_lock lock(mutex_);
        while (!stopping_) {
            const auto open = std::find_if(jobs_.begin(), jobs_.end(), [](const Job* job) {
                return job->slots_taken < job->threads && job->next.load(std::memory_order_relaxed) < job->tasks;
            });
            if (open == jobs_.end()) {
                await_offer(lock);
                continue;
            }
            Job& job = **open;
            const Index slot = job.slots_taken++;
            ++job.helping;
            lock.unlock();
            while (job.work(slot)) {
            }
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
        pthread_atfork(nullptr, nullptr, [] { new (storage) Pool; });
    }
    ~Lifetime() { stop_threads(); }
} lifetime;

Index allowed_cores() {
#ifdef __linux__
    cpu_set_t cores;
    if (sched_getaffinity(0, sizeof cores, &cores) == 0) return CPU_COUNT(&cores);
#endif
    return std::max(1u, std::thread::hardware_concurrency());
}

}  // namespace

Index usable_threads(Index requested) {
    // GOFDM_OVERSUBSCRIBE lets a small machine test how the work divides over many threads.
    if (requested > 0 && std::getenv("GOFDM_OVERSUBSCRIBE")) return std::min<Index>(requested, 1024);
    return requested > 0 ? std::min(requested, allowed_cores()) : allowed_cores();
}

void run_tasks(Index tasks, Index threads, TaskFunction function, const void* context) {
    Job job{tasks, std::max<Index>(1, std::min(threads, tasks)), function, context};
    struct Offer {
        Job& job;
        explicit Offer(Job& offered) : job(offered) {
            if (job.threads > 1) pool().offer(job);
        }
        ~Offer() {
            if (job.threads > 1) pool().withdraw(job);
        }
    } const offer(job);
    while (job.work(0)) poll_interrupt();
}

void stop_threads() { pool().stop(); }

}  // namespace gofdm::core::cpu
