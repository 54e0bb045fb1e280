cmake_minimum_required(VERSION 3.16)
project(gofdm_examples C CXX)

find_package(gofdm 0.1 REQUIRED)

add_executable(descend descend.c)
set_target_properties(descend PROPERTIES C_STANDARD 99 C_EXTENSIONS OFF)
target_link_libraries(descend PRIVATE gofdm::gofdm m)

add_executable(transmit transmit.cpp)
target_compile_features(transmit PRIVATE cxx_std_17)
target_link_libraries(transmit PRIVATE gofdm::gofdm)
