cmake_minimum_required(VERSION 3.16)
project(gofdm_examples C CXX)

find_package(gofdm 0.5 REQUIRED)

add_executable(descend descend.c)
set_target_properties(descend PROPERTIES C_STANDARD 99 C_EXTENSIONS OFF)
target_link_libraries(descend PRIVATE gofdm::gofdm m)

foreach(example transmit receive receive_grid)
  add_executable(${example} ${example}.cpp)
  target_compile_features(${example} PRIVATE cxx_std_17)
  target_link_libraries(${example} PRIVATE gofdm::gofdm)
endforeach()
