// Launches that are captured once and then replayed as one.
#pragma once

#include <array>
#include <map>
#include <memory>
#include <type_traits>

#include "runtime.cuh"

namespace gofdm::core::cuda {

template <class Handle>
using Owned = std::unique_ptr<std::remove_pointer_t<Handle>, cudaError_t (*)(Handle)>;

class Graphs {
public:
    using Key = std::array<Index, 4>;

    // Queues what launches(stream) queues. Calls with equal keys must make the same launches with the same arguments.
    //
    // A capture fails if another thread synchronises the device meanwhile. The launches are then made directly, which
    // also reports any error of their own.
    template <class Launches>
    void replay(const Key& key, cudaStream_t stream, const Launches& launches) {
        if (!graphs_.count(key)) {
            Owned<cudaGraphExec_t> graph(failures_ < max_failures ? capture(launches) : nullptr, cudaGraphExecDestroy);
            if (!graph) return ++failures_, launches(stream);
            if (graphs_.size() == max_graphs) graphs_.clear();  // one that is in flight is freed when it ends
            graphs_.emplace(key, std::move(graph));
            failures_ = 0;
        }
        check(cudaGraphLaunch(graphs_.at(key).get(), stream), "cudaGraphLaunch");
    }

private:
    static constexpr std::size_t max_graphs = 16;  // a run has a few for each number of active designs
    static constexpr Index max_failures = 8;       // in a row, after which trying again only costs time

    // Null if it fails. The caller's stream may be the default one, which cannot capture.
    template <class Launches>
    static cudaGraphExec_t capture(const Launches& launches) {
        cudaStream_t stream = nullptr;
        check(cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking), "cudaStreamCreateWithFlags");
        const Owned<cudaStream_t> own_stream(stream, cudaStreamDestroy);
        cudaGraphExec_t ready = nullptr;
        if (cudaStreamBeginCapture(stream, cudaStreamCaptureModeThreadLocal) == cudaSuccess) {
            bool launched = true;
            try {
                launches(stream);
            } catch (...) {
                launched = false;
            }
            cudaGraph_t graph = nullptr;
            const bool ended = cudaStreamEndCapture(stream, &graph) == cudaSuccess;
            const Owned<cudaGraph_t> own_graph(graph, cudaGraphDestroy);
            if (launched && ended && cudaGraphInstantiateWithFlags(&ready, graph, 0) == cudaSuccess) return ready;
        }
        (void)cudaGetLastError();
        return nullptr;
    }

    std::map<Key, Owned<cudaGraphExec_t>> graphs_;
    Index failures_ = 0;
};

}  // namespace gofdm::core::cuda
