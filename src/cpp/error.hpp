// The one exception type of the core. Each binding maps its kind to its own language's errors.
#pragma once

#include <sstream>
#include <stdexcept>
#include <string>

namespace gofdm::core {

enum class Fault { invalid_argument, out_of_memory, device };

class Error : public std::runtime_error {
public:
    Error(Fault fault, const std::string& message) : std::runtime_error(message), fault_(fault) {}
    Fault fault() const noexcept { return fault_; }

private:
    Fault fault_;
};

template <class... Parts>
[[noreturn]] void fail(Fault fault, const Parts&... parts) {
    std::ostringstream message;
    (message << ... << parts);
    throw Error(fault, message.str());
}

template <class... Parts>
void require(bool condition, const Parts&... parts) {
    if (!condition) fail(Fault::invalid_argument, parts...);
}

}  // namespace gofdm::core
