cmake_minimum_required(VERSION 3.20)
project(rtgo_kernels LANGUAGES NONE)

# Without a compiler there is nothing to build, and the package runs on JAX alone.
include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
endif()
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR MSVC)
  message(WARNING "No GCC or Clang found: rtgo_jax will run without its native back end.")
  return()
endif()

option(RTGO_ALL_PROCESSORS "Build every instruction set at full speed, as a wheel for other machines needs" OFF)
option(RTGO_SANITIZE "Build with AddressSanitizer, UndefinedBehaviorSanitizer and assertions" OFF)

find_package(Threads REQUIRED)
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
# Sums are taken modulo their width on purpose: the host proves that the results which are read fit.
add_compile_options(-fwrapv -fno-strict-aliasing -Wall -Wextra -Wno-psabi)
if(RTGO_SANITIZE)
  add_compile_options(-O1 -g1 -UNDEBUG -fsanitize=address,undefined -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
endif()

include_directories(kernels)
file(GLOB PROBLEMS CONFIGURE_DEPENDS kernels/*/kernels.cc kernels/*/*/kernels.cc)
list(SORT PROBLEMS ORDER DESCENDING)  # the QAP takes longest, so it must not begin last
add_library(binding OBJECT kernels/common/binding.cc kernels/common/pool.cc)

set(avx2_FLAGS -mavx2)
set(avx512_FLAGS -mavx512f -mavx512bw -mavx512dq -mavx512vl -mprefer-vector-width=512)

# One whole library for each instruction set, so that the linker cannot mix their code.
# They form a package of their own, which a source checkout does not hide.
function(add_kernels name)
  add_library(${name} MODULE ${PROBLEMS} $<TARGET_OBJECTS:binding>)
  target_compile_options(${name} PRIVATE ${${name}_FLAGS} ${ARGN})
  target_link_libraries(${name} PRIVATE Threads::Threads)
  set_target_properties(${name} PROPERTIES PREFIX "lib" SUFFIX ".so")
  install(TARGETS ${name} LIBRARY DESTINATION rtgo_jax_kernels)
endfunction()

# This processor's best instruction set, unless all are wanted or it cannot be asked.
set(BEST "")
if(NOT RTGO_ALL_PROCESSORS AND NOT CMAKE_CROSSCOMPILING)
  try_run(LEVEL COMPILED "${CMAKE_BINARY_DIR}/level" "${CMAKE_SOURCE_DIR}/kernels/common/processor_level.cc")
  if(COMPILED AND LEVEL MATCHES "^[012]$")
    set(BY_LEVEL portable avx2 avx512)
    list(GET BY_LEVEL ${LEVEL} BEST)
  endif()
endif()

if(BEST MATCHES "avx")
  add_kernels(${BEST})
  add_kernels(portable -Og)  # a fall-back for older processors that share the disk, so it is built quickly
elseif(NOT BEST AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_kernels(avx512)
  add_kernels(avx2)
  add_kernels(portable)
else()
  add_kernels(portable)
endif()
