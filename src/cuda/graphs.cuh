// Launches that are captured once and then replayed as one.
#pragma once

#include <exception>
#include <map>
#include <memory>
#include <type_traits>

#include "runtime.cuh"

namespace gofdm::core::cuda {

template <class Handle>
using Owned = std::unique_ptr<std::remove_pointer_t<Handle>, cudaError_t (*)(Handle)>;

class Graphs {
public:
    // Queues what launches(stream) queues. Calls with equal keys must make the same launches with the same arguments.
    template <class Launches>
    void replay(Index key, cudaStream_t stream, const Launches& launches) {
        if (!graphs_.count(key)) {
            if (graphs_.size() == most_graphs) graphs_.clear();  // one that is in flight is freed when it ends
            graphs_.emplace(key, capture(launches));
        }
        check(cudaGraphLaunch(graphs_.at(key).get(), stream), "cudaGraphLaunch");
    }

private:
    static constexpr std::size_t most_graphs = 16;  // a run has a few for each number of active designs

    // The caller's stream may be the default one, which cannot capture. Other threads go on undisturbed.
    template <class Launches>
    static Owned<cudaGraphExec_t> capture(const Launches& launches) {
        cudaStream_t stream = nullptr;
        check(cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking), "cudaStreamCreateWithFlags");
        const Owned<cudaStream_t> own_stream(stream, cudaStreamDestroy);
        check(cudaStreamBeginCapture(stream, cudaStreamCaptureModeThreadLocal), "cudaStreamBeginCapture");
        std::exception_ptr failure;
        try {
            launches(stream);
        } catch (...) {
            failure = std::current_exception();
        }
        cudaGraph_t graph = nullptr;
        const cudaError_t ended = cudaStreamEndCapture(stream, &graph);
        const Owned<cudaGraph_t> own_graph(graph, cudaGraphDestroy);
        if (failure) (void)cudaGetLastError(), std::rethrow_exception(failure);
        check(ended, "cudaStreamEndCapture");
        cudaGraphExec_t ready = nullptr;
        check(cudaGraphInstantiateWithFlags(&ready, graph, 0), "cudaGraphInstantiateWithFlags");
        return {ready, cudaGraphExecDestroy};
    }

    std::map<Index, Owned<cudaGraphExec_t>> graphs_;
};

}  // namespace gofdm::core::cuda
