#include "cpu/dispatch.hpp"

#include "error.hpp"
#include "platform.hpp"

namespace gofdm::core::cpu {

#define GOFDM_DECLARE(isa)                                           \
    namespace isa {                                                  \
    extern const Kernels<float> float32;                             \
    extern const Kernels<double> float64;                            \
    extern const ArrayKernels arrays;                                \
    inline constexpr InstructionSet table{float32, float64, arrays}; \
    }
GOFDM_DECLARE(avx512)
GOFDM_DECLARE(avx2)
GOFDM_DECLARE(sse2)
GOFDM_DECLARE(neon)
GOFDM_DECLARE(generic)
GOFDM_DECLARE(wide)

namespace {

struct Choice {
    const char* name;
    const InstructionSet* table;
};

std::vector<Choice> choices() {
    std::vector<Choice> found;
#if defined(GOFDM_WITHOUT_AVX)
    found.push_back({"sse2", &sse2::table});
#elif defined(__x86_64__)
    const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (has_avx2 && __builtin_cpu_supports("avx512f")) found.push_back({"avx512", &avx512::table});
    if (has_avx2) found.push_back({"avx2", &avx2::table});
    found.push_back({"sse2", &sse2::table});
#elif defined(__aarch64__)
    found.push_back({"neon", &neon::table});
#else
    found.push_back({"generic", &generic::table});
#endif
#ifdef GOFDM_WIDE_KERNELS
    found.push_back({"wide", &wide::table});
#endif
    return found;
}

Choice chosen() {
    const auto found = choices();
    const std::string wanted = platform::environment("GOFDM_ISA");
    if (wanted.empty()) return found.front();
    std::string names;
    for (const Choice& choice : found) {
        if (wanted == choice.name) return choice;
        names += (names.empty() ? "" : ", ") + std::string(choice.name);
    }
    fail(Fault::invalid_argument, "GOFDM_ISA is '", wanted,
         "', which does not run here; unset it or use one of: ", names);
}

}  // namespace

std::vector<std::string> available_instruction_sets() {
    std::vector<std::string> names;
    for (const Choice& choice : choices()) names.emplace_back(choice.name);
    return names;
}

std::string instruction_set_name() { return chosen().name; }

const InstructionSet& instruction_set() { return *chosen().table; }

}  // namespace gofdm::core::cpu
