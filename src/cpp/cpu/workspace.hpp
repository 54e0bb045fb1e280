// The memory that the stages of a CPU plan share.
#pragma once

#include <complex>
#include <vector>

#include "cpu/dispatch.hpp"
#include "cpu/pool.hpp"
#include "memory.hpp"

namespace gofdm::core::cpu {

inline Index ceil_divide(Index a, Index b) { return (a + b - 1) / b; }

// Owns a slab. Its rows are padded with zeros to whole tiles.
template <class T>
class SlabBuffer {
public:
    SlabBuffer() = default;
    SlabBuffer(Index rows, Index span, Index lanes)
        : lanes_(lanes),
          stride_(ceil_divide(rows, lanes) * lanes + 1),  // odd, so that the chunks of a row use different cache sets
          buffer_(2 * lanes * stride_ * ceil_divide(span, lanes)) {}

    bool empty() const { return buffer_.size() == 0; }
    Slab<T> slab() const { return {buffer_.data(), stride_}; }
    void clear() { buffer_.clear(); }

    // The real part of a bin is row(r)[offset(bin)], and its imaginary part is W further on.
    T* row(Index r) const { return buffer_.data() + 2 * lanes_ * r; }
    Index offset(Index bin) const { return bin / lanes_ * 2 * lanes_ * stride_ + bin % lanes_; }
    std::complex<double> at(Index r, Index bin) const { return {row(r)[offset(bin)], row(r)[offset(bin) + lanes_]}; }

    void scale_chunk(Index chunk, T factor) const {
        T* values = row(chunk * stride_);
        for (Index i = 0; i < 2 * lanes_ * stride_; ++i) values[i] *= factor;
    }

private:
    Index lanes_ = 1, stride_ = 0;
    Buffer<T> buffer_;
};

// The kernels, the threads, and scratch tiles for each thread.
template <class T>
class Workspace {
public:
    explicit Workspace(Index thread_count) : kernel(kernels<T>()), lanes(kernel.lanes), threads(thread_count) {}

    void allocate(Index tile_size, Index spectrum_size, Index input_tiles = 1) {
        tile_size_ = 2 * lanes * (tile_size | 1);
        input_tiles_ = input_tiles;
        memory_.clear();
        for (Index slot = 0; slot < threads; ++slot) {
            memory_.emplace_back((input_tiles + 3) * tile_size_ + 2 * lanes * spectrum_size);
        }
    }

    Scratch<T> scratch(Index slot, Index input_tile = 0) const {
        const auto tile = [&](Index number) { return memory_[slot].data() + number * tile_size_; };
        const Index rest = input_tiles_;
        return {tile(input_tile), tile(rest), tile(rest + 1), tile(rest + 2), tile(rest + 3), tile_size_};
    }

    template <class Body>
    void run(Index tasks, const Body& body) const {
        parallel_for(tasks, threads, body);
    }

    // Calls body(first, last, slot) on runs of tasks, with an input tile for each task of a run.
    template <class Body>
    void run_together(Index tasks, const Body& body) const {
        parallel_runs(tasks, input_tiles_, threads, body);
    }

    const Kernels<T>& kernel;
    const Index lanes, threads;

private:
    Index tile_size_ = 0, input_tiles_ = 1;
    std::vector<Buffer<T>> memory_;
};

}  // namespace gofdm::core::cpu
