// Lets a binding stop a long call, for instance on Ctrl-C.
#pragma once

#include <chrono>

namespace gofdm::core {

// While a scope lives, long calls on its thread run `check` about every 50 ms. `check` stops them by throwing.
class InterruptScope {
public:
    explicit InterruptScope(void (*check)()) : check_(check), outer_(current) { current = this; }
    ~InterruptScope() { current = outer_; }
    InterruptScope(const InterruptScope&) = delete;
    InterruptScope& operator=(const InterruptScope&) = delete;

    friend void poll_interrupt();

private:
    using Clock = std::chrono::steady_clock;
    static inline thread_local InterruptScope* current = nullptr;

    void (*check_)();
    InterruptScope* outer_;
    Clock::time_point last_ = Clock::now();
};

inline void poll_interrupt() {
    InterruptScope* scope = InterruptScope::current;
    if (!scope) return;
    const auto now = InterruptScope::Clock::now();
    if (now - scope->last_ < std::chrono::milliseconds(50)) return;
    scope->last_ = now;
    scope->check_();
}

}  // namespace gofdm::core
