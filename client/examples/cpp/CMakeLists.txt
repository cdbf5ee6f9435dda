cmake_minimum_required(VERSION 3.20)
project(convolve LANGUAGES CXX)

if(NOT TARGET faltung::client)
  find_package(faltung REQUIRED)
endif()

add_executable(convolve convolve.cc)
target_compile_features(convolve PRIVATE cxx_std_20)
target_link_libraries(convolve PRIVATE faltung::client)
